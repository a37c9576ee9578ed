id: afdm_modulator
label: AFDM Modulator
category: '[AFDM]/Symbols'
flags: [python]

parameters:
-   id: waveform
    label: Waveform
    dtype: raw
    default: gr_afdm.Waveform.preset('sdr')
    hide: part

inputs:
-   label: bins
    domain: stream
    dtype: complex
    vlen: ${ waveform.subcarriers }

outputs:
-   label: chips
    domain: stream
    dtype: complex
    vlen: ${ waveform.symbol_length }

asserts:
- ${ isinstance(waveform, gr_afdm.Waveform) }

templates:
    imports: import gr_afdm
    make: gr_afdm.modulator(${waveform})

documentation: |-
    Turns bins into chips with the inverse DAFT, and adds the chirp-periodic prefix.

    In: vectors of N bins.
    Out: vectors of waveform.symbol_length chips, prefix first.

    Waveform: the ID of an AFDM Waveform block. Give every AFDM block of a link the same one.

file_format: 1
