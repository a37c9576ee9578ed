id: afdm_equalizer
label: AFDM Equalizer
category: '[AFDM]/Symbols'
flags: [python]

parameters:
-   id: waveform
    label: Waveform
    dtype: raw
    default: gr_afdm.Waveform.preset('sdr')
    hide: part
-   id: method
    label: Method
    dtype: raw
    default: "'lmmse'"
    options: ["'lmmse'", "'lmmse-printed'", "'lmmse-guard'", "'ep'"]
    option_labels: [LMMSE, LMMSE as printed, LMMSE with the guard's zeros, Expectation propagation]
-   id: modulation
    label: Modulation
    dtype: enum
    default: qpsk
    options: [bpsk, qpsk, 16qam, 64qam]
    option_labels: [BPSK, QPSK, 16-QAM, 64-QAM]
    hide: ${ 'all' if method in ('lmmse', 'lmmse-printed', 'lmmse-guard') else 'none' }
-   id: rounds
    label: Rounds
    dtype: int
    default: '6'
    hide: ${ 'part' if method == 'ep' else 'all' }

inputs:
-   label: bins
    domain: stream
    dtype: complex
    vlen: ${ waveform.subcarriers }
-   label: paths
    domain: stream
    dtype: float
    vlen: 512

outputs:
-   label: data
    domain: stream
    dtype: complex
    vlen: ${ waveform.data_length }
-   label: variance
    domain: stream
    dtype: float
    optional: true

asserts:
- ${ isinstance(waveform, gr_afdm.Waveform) }
- ${ callable(method) or method in gr_afdm.methods.EQUALIZERS }
- ${ 1 <= rounds <= 100 }

templates:
    imports: |-
        import gr_afdm
        import gr_afdm.methods
    make: |-
        gr_afdm.equalizer(${waveform}, ${method}, '${modulation}'${'' if rounds == '6' else ', rounds=%s' % rounds})
    callbacks:
    - set_method(${method})

documentation: |-
    Undoes the channel, and gives the data symbols alone, scaled to sit on their constellation.

    bins: vectors of N bins, from the demodulator.
    paths: from the estimator; or from the channel model, for a receiver that knows the channel.
    data: vectors of waveform.data_length symbols.
    variance (optional): the variance of their error, one value a vector, for the soft demapper.

    Method: pick one, or type a variable's name to change it while running.
    LMMSE cancels the pilot first. LMMSE as printed is the paper's formula, which does not, and has an error floor.
    Expectation propagation uses the constellation, and makes fewer errors for more work. Set Modulation for it.

    Waveform: the ID of an AFDM Waveform block. Give every AFDM block of a link the same one.

file_format: 1
