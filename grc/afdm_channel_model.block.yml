id: afdm_channel_model
label: AFDM Channel Model
category: '[AFDM]/Symbols'
flags: [python]

parameters:
-   id: waveform
    label: Waveform
    dtype: raw
    default: gr_afdm.Waveform.preset('sdr')
    hide: part
-   id: snr_db
    label: SNR (dB)
    dtype: real
    default: '20'
-   id: kind
    label: Paths
    dtype: enum
    default: random
    options: [random, fixed]
    option_labels: [Random each symbol, Fixed]
-   id: count
    label: Path Count
    dtype: int
    default: '5'
    hide: ${ 'none' if kind == 'random' else 'all' }
-   id: fractional_delay
    label: Delays
    dtype: enum
    default: 'False'
    options: ['False', 'True']
    option_labels: [Whole chips, Fractional]
    hide: ${ 'none' if kind == 'random' else 'all' }
-   id: gains
    label: Gains
    dtype: complex_vector
    default: '[0.8, 0.5j, -0.3]'
    hide: ${ 'none' if kind == 'fixed' else 'all' }
-   id: delays
    label: Delays (chips)
    dtype: real_vector
    default: '[0, 2, 4]'
    hide: ${ 'none' if kind == 'fixed' else 'all' }
-   id: dopplers
    label: Dopplers (subcarriers)
    dtype: real_vector
    default: '[0.3, -1.2, 1.7]'
    hide: ${ 'none' if kind == 'fixed' else 'all' }
-   id: seed
    label: Seed
    dtype: int
    default: '0'
    hide: part

inputs:
-   label: chips
    domain: stream
    dtype: complex
    vlen: ${ waveform.symbol_length }

outputs:
-   label: chips
    domain: stream
    dtype: complex
    vlen: ${ waveform.symbol_length }
-   label: paths
    domain: stream
    dtype: float
    vlen: 512
    optional: true

asserts:
- ${ isinstance(waveform, gr_afdm.Waveform) }
- ${ snr_db >= -100 }
- ${ seed >= 0 }
- ${ kind != 'random' or 1 <= count <= 127 }
- ${ kind != 'fixed' or 1 <= len(gains) == len(delays) == len(dopplers) <= 127 }
- ${ kind != 'fixed' or 0 <= min(delays) <= max(delays) <= waveform.max_delay }

templates:
    imports: import gr_afdm
    make: |-
        gr_afdm.channel_model(
            ${waveform},
            snr_db=${snr_db},
        % if kind == 'fixed':
            paths=gr_afdm.Paths(${gains}, ${delays}, ${dopplers}),
        % else:
            paths=${count},
            fractional_delay=${fractional_delay},
        % endif
            seed=${seed})
    callbacks:
    - set_snr_db(${snr_db})
    - set_paths(${ 'gr_afdm.Paths(%s, %s, %s)' % (gains, delays, dopplers) if kind == 'fixed' else count })

documentation: |-
    A doubly selective channel and white noise, one AFDM symbol at a time. For a stream of samples, use AFDM Continuous Channel.

    In and out: vectors of waveform.symbol_length chips.
    paths (optional): each symbol's true paths and noise variance, for the error meter and the delay-Doppler sink.

    SNR: a data symbol's energy over the noise variance. It can change while running; float('inf') is no noise.
    Random paths: Rayleigh gains of unit total mean power, with delays and Dopplers uniform over the waveform's window.
    Fixed paths: one complex gain, one delay and one Doppler shift for each.
    Seed: the same seed gives the same paths and noise.

    Waveform: the ID of an AFDM Waveform block. Give every AFDM block of a link the same one.

file_format: 1
