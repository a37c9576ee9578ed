id: afdm_delay_doppler_sink
label: AFDM Delay-Doppler Sink
category: '[AFDM]/Instruments'
flags: [python, need_qt_gui]

parameters:
-   id: waveform
    label: Waveform
    dtype: raw
    default: gr_afdm.Waveform.preset('sdr')
    hide: part
-   id: feed
    label: Input
    dtype: enum
    default: stream
    options: [stream, both, messages]
    option_labels: [Estimated paths, Estimated and true, Messages]
-   id: title
    label: Title
    dtype: string
    default: '"Delay-Doppler map"'
    hide: part
-   id: range_db
    label: Range (dB)
    dtype: real
    default: '30'
-   id: memory
    label: Memory (channels)
    dtype: real
    default: '20'
    hide: part
-   id: update_period
    label: Update Period (s)
    dtype: real
    default: '0.1'
    hide: part
-   id: gui_hint
    label: GUI Hint
    dtype: gui_hint
    hide: part

inputs:
-   label: est. paths
    domain: stream
    dtype: float
    vlen: 512
    hide: ${ feed == 'messages' }
-   label: true paths
    domain: stream
    dtype: float
    vlen: 512
    hide: ${ feed != 'both' }
-   id: paths
    domain: message
    optional: true
    hide: ${ feed != 'messages' }

asserts:
- ${ isinstance(waveform, gr_afdm.Waveform) }
- ${ range_db > 0 }
- ${ memory > 0 }
- ${ update_period >= 0.01 }

templates:
    imports: |-
        from PyQt5 import Qt
        import gr_afdm
    make: |-
        gr_afdm.delay_doppler_sink(${waveform}, ${title}, ${range_db}, ${memory}, ${update_period})
        self._${id}_win = self.${id}.qwidget()
        ${gui_hint() % ('self._%s_win' % id)}

documentation: |-
    A live map of the channel: delay in microseconds against Doppler shift in hertz. Recent estimates glow, the latest are ringed, and true paths are green crosses.

    Estimated paths: the estimator's paths stream.
    Estimated and true: that, and the channel model's paths stream.
    Messages: the receiver's PDUs, or the estimator's paths messages.

    Range: how far below the strongest path the map reaches.
    Memory: how many of the channels drawn it takes for one to fade. The sink draws only the latest few, so it never slows a flowgraph.

    Waveform: the ID of an AFDM Waveform block. Give every AFDM block of a link the same one.

file_format: 1
