id: afdm_soft_demapper
label: AFDM Soft Demapper
category: '[AFDM]/Symbols'
flags: [python]

parameters:
-   id: waveform
    label: Waveform
    dtype: raw
    default: gr_afdm.Waveform.preset('sdr')
    hide: part
-   id: modulation
    label: Modulation
    dtype: enum
    default: qpsk
    options: [bpsk, qpsk, 16qam, 64qam]
    option_labels: [BPSK, QPSK, 16-QAM, 64-QAM]
    option_attributes:
        bits: [1, 2, 4, 6]

inputs:
-   label: data
    domain: stream
    dtype: complex
    vlen: ${ waveform.data_length }
-   label: variance
    domain: stream
    dtype: float

outputs:
-   label: bits
    domain: stream
    dtype: float
    vlen: ${ waveform.data_length * modulation.bits }

asserts:
- ${ isinstance(waveform, gr_afdm.Waveform) }

templates:
    imports: import gr_afdm
    make: gr_afdm.soft_demapper(${waveform}, '${modulation}')

documentation: |-
    Turns equalized symbols into log-likelihood ratios for a decoder. A positive ratio stands for a 1, as in GNU Radio's FEC blocks.

    In: the equalizer's two outputs.
    Out: vectors of one ratio for each bit of an AFDM symbol.

    The constellations are Gray coded: a symbol's first bits pick its real level, and the rest its imaginary level.

    Waveform: the ID of an AFDM Waveform block. Give every AFDM block of a link the same one.

file_format: 1
