id: afdm_symbol_synchronizer
label: AFDM Symbol Synchronizer
category: '[AFDM]/Symbols'
flags: [python]

parameters:
-   id: waveform
    label: Waveform
    dtype: raw
    default: gr_afdm.Waveform.preset('sdr')
    hide: part

inputs:
-   domain: stream
    dtype: complex

outputs:
-   label: chips
    domain: stream
    dtype: complex
    vlen: ${ waveform.symbol_length }

asserts:
- ${ isinstance(waveform, gr_afdm.Waveform) }

templates:
    imports: import gr_afdm
    make: gr_afdm.symbol_synchronizer(${waveform})

documentation: |-
    Finds the symbols in a plain stream of chips, from their pilot and prefix, and finds them again after lost samples. Use it in place of Stream to Vector after any block that delays or advances the signal, as the stock Channel Model does.

    In: chips, one sample each, at any level and after any whole delay.
    Out: vectors of waveform.symbol_length chips for the demodulator, from the first whole symbol on. The earliest path has a delay of zero.

    It leaves a frequency offset in place, for the estimator to find as Doppler. So keep the two together within the waveform's Max Doppler. For a radio, use the AFDM Receiver.

    Waveform: the ID of an AFDM Waveform block. Give every AFDM block of a link the same one.

file_format: 1
