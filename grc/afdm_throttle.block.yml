id: afdm_throttle
label: AFDM Throttle
category: '[AFDM]/Instruments'
flags: [python, throttle]

parameters:
-   id: waveform
    label: Waveform
    dtype: raw
    default: gr_afdm.Waveform.preset('sdr')
    hide: part

inputs:
-   label: data
    domain: stream
    dtype: complex

outputs:
-   label: data
    domain: stream
    dtype: complex

asserts:
- ${ isinstance(waveform, gr_afdm.Waveform) }

templates:
    imports: |-
        import gr_afdm
        from gnuradio import blocks, gr
    make: blocks.throttle(gr.sizeof_gr_complex, ${waveform}.data_length * ${waveform}.chip_rate / ${waveform}.symbol_length)

documentation: |-
    Passes data symbols at the rate at which the waveform carries them, so that a simulation runs in real time.

    It is GNU Radio's own throttle. No stock description of that suits every release: Throttle (old) is deprecated in the newer ones, and 3.10.5 lacks its replacement.

    Waveform: the ID of an AFDM Waveform block. Give every AFDM block of a link the same one.

file_format: 1
