id: afdm_demodulator
label: AFDM Demodulator
category: '[AFDM]/Symbols'
flags: [python]

parameters:
-   id: waveform
    label: Waveform
    dtype: raw
    default: gr_afdm.Waveform.preset('sdr')
    hide: part

inputs:
-   label: chips
    domain: stream
    dtype: complex
    vlen: ${ waveform.symbol_length }

outputs:
-   label: bins
    domain: stream
    dtype: complex
    vlen: ${ waveform.subcarriers }

asserts:
- ${ isinstance(waveform, gr_afdm.Waveform) }

templates:
    imports: import gr_afdm
    make: gr_afdm.demodulator(${waveform})

documentation: |-
    Drops the prefix, and turns chips into bins with the DAFT. Each vector must start where a symbol starts.

    In: vectors of waveform.symbol_length chips, prefix first.
    Out: vectors of N bins, for the estimator and the equalizer.

    Waveform: the ID of an AFDM Waveform block. Give every AFDM block of a link the same one.

file_format: 1
