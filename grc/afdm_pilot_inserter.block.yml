id: afdm_pilot_inserter
label: AFDM Pilot Inserter
category: '[AFDM]/Symbols'
flags: [python]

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
    vlen: ${ waveform.data_length }

outputs:
-   label: bins
    domain: stream
    dtype: complex
    vlen: ${ waveform.subcarriers }

asserts:
- ${ isinstance(waveform, gr_afdm.Waveform) }

templates:
    imports: import gr_afdm
    make: gr_afdm.pilot_inserter(${waveform})

documentation: |-
    Lays out one AFDM symbol: the pilot in the middle bin, an empty guard on each side of it, and the data in all other bins.

    In: vectors of waveform.data_length data symbols, of unit mean energy. Stream to Vector makes them.
    Out: vectors of N bins.

    Waveform: the ID of an AFDM Waveform block. Give every AFDM block of a link the same one.

file_format: 1
