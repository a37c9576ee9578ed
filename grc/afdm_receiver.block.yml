id: afdm_receiver
label: AFDM Receiver
category: '[AFDM]/Packets'
flags: [python]

parameters:
-   id: waveform
    label: Waveform
    dtype: raw
    default: gr_afdm.Waveform.preset('sdr')
    hide: part
-   id: sample_rate
    label: Sample Rate (Hz)
    dtype: real
    default: '2e6'
-   id: estimator
    label: Estimator
    dtype: raw
    default: "'joint'"
    options: ["'mf'", "'mf-gfs'", "'mf-je'", "'mf-de'", "'mf-gfs-de'", "'joint'", "'ls'", "'ml'", "'omp'", "'sbl'"]
    option_labels: [MF, MF-GFS, MF-JE, MF-DE, MF-GFS-DE, Joint, Threshold LS, ML, OMP, SBL]
-   id: equalizer
    label: Equalizer
    dtype: raw
    default: "'lmmse'"
    options: ["'lmmse'", "'lmmse-printed'", "'lmmse-guard'", "'ep'", "'one-tap'"]
    option_labels: [LMMSE, LMMSE as printed, LMMSE with the guard's zeros, Expectation propagation, One tap for OFDM]
-   id: retries
    label: Retries
    dtype: int
    default: '3'
-   id: real_time
    label: Retries When Behind
    dtype: enum
    default: 'False'
    options: ['False', 'True']
    option_labels: [Keep (files), Skip (radios)]
    hide: ${ 'none' if retries else 'all' }
-   id: antennas
    label: Antennas
    dtype: int
    default: '1'
    options: ['1', '2']
    hide: part
-   id: suppress_interference
    label: Interference
    dtype: enum
    default: 'True'
    options: ['True', 'False']
    option_labels: [Suppress, Leave]

inputs:
-   domain: stream
    dtype: complex
    multiplicity: ${ antennas }

outputs:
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
-   id: bursts
    domain: message
    optional: true

asserts:
- ${ isinstance(waveform, gr_afdm.Waveform) }
- ${ sample_rate >= waveform.bandwidth }
- ${ callable(estimator) or estimator in gr_afdm.methods.ESTIMATORS }
- ${ callable(equalizer) or equalizer in gr_afdm.methods.EQUALIZERS }
- ${ antennas in (1, 2) }
- ${ 0 <= retries <= 10 }

templates:
    imports: |-
        import gr_afdm
        import gr_afdm.methods
    make: gr_afdm.receiver(${waveform}, ${sample_rate}, ${estimator}, ${retries}, ${real_time}, ${equalizer}, ${antennas}, ${suppress_interference})
    callbacks:
    - set_estimator(${estimator})
    - set_equalizer(${equalizer})

documentation: |-
    The whole packet receiver. It does the work of a synchronizer, a demodulator, a channel estimator, an equalizer and a packet decoder. It learns each packet's length and coding from its header.

    In: samples, at any level; one input for each antenna. Two antennas must share a clock. A radio's rx_time and rx_freq tags reach each PDU's metadata.
    pdus: one PDU for each packet whose CRC holds. Its metadata has the sequence number, sample position, SNR, carrier offset and paths.
    symbols: each burst's equalized symbols, as a PDU for the constellation sink.
    paths: each burst's metadata, even if its CRC fails, for the delay-Doppler sink.
    counters: a dictionary of totals, whenever they change.
    bursts: each burst's symbols and bits, even if its CRC fails, for the packet meter.

    Sample Rate: any rate from the signal's bandwidth up, which is 1.25 MHz for the sdr preset.
    Estimator, Equalizer: pick one, or type the name of a variable or of your own function. Your choice serves in every pass, and can change while running. Joint is the most sensitive estimator; MF-GFS with LMMSE is the paper's receiver.
    Retries: how often to equalize and decode again, with more effort, when a CRC fails.
    Retries When Behind: a radio cannot wait, so skip them there rather than lose samples.
    Interference: other signals and impulses in the band are suppressed, unless you leave them.

    Waveform: the ID of an AFDM Waveform block. Give every AFDM block of a link the same one.

file_format: 1
