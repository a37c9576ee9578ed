id: afdm_taps
label: AFDM Monitor Taps
category: '[AFDM]/Instruments'
flags: [python]

parameters:
-   id: waveform
    label: Waveform
    dtype: raw
    default: gr_afdm.Waveform.preset('sdr')
    hide: part
-   id: address
    label: Address
    dtype: string
    default: '"5555"'
-   id: sample_rate
    label: Sample Rate (Hz)
    dtype: real
    default: '2e6'
-   id: frequency
    label: Frequency (Hz)
    dtype: raw
    default: None
    hide: part

inputs:
-   label: samples
    domain: stream
    dtype: complex
    optional: true
-   id: pdus
    domain: message
    optional: true
-   id: symbols
    domain: message
    optional: true
-   id: paths
    domain: message
    optional: true
-   id: counters
    domain: message
    optional: true

asserts:
- ${ isinstance(waveform, gr_afdm.Waveform) }
- ${ sample_rate > 0 }

templates:
    imports: import gr_afdm
    make: gr_afdm.taps(${waveform}, ${address}, ${sample_rate}, ${frequency})

documentation: |-
    Publishes this flowgraph's taps on a ZMQ socket, so that the command afdm monitor can watch it. A slow or absent monitor never holds the flowgraph up.

    samples: the receiver's input, for the spectrum and the clipping light.
    pdus, symbols, paths, counters: each from the AFDM Receiver's port of that name. paths may come from a channel estimator instead, and counters from several blocks, an AFDM Link Layer among them.

    Address: a port, which is on this machine only; HOST:PORT; or ipc://PATH. Give afdm monitor the same.
    Frequency: that of the radio, for the spectrum's axis.

    Waveform: the ID of an AFDM Waveform block. Give every AFDM block of a link the same one.

file_format: 1
