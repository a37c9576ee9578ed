id: afdm_continuous_channel
label: AFDM Continuous Channel
category: '[AFDM]/Packets'
flags: [python]

parameters:
-   id: sample_rate
    label: Sample Rate (Hz)
    dtype: real
    default: '2e6'
-   id: profile
    label: Profile
    dtype: enum
    default: rayleigh
    options: [awgn, rayleigh, railway, epa, eva, etu, tdl-a, tdl-b, tdl-c, fixed]
    option_labels: [Noise only, Rayleigh paths, Railway, EPA, EVA, ETU, TDL-A, TDL-B, TDL-C, Fixed paths]
-   id: paths
    label: Paths (s, Hz, dB)
    dtype: raw
    default: '[(0, 500, -2), (3e-6, -1500, -5)]'
    hide: ${ 'none' if profile == 'fixed' else 'all' }
-   id: count
    label: Path Count
    dtype: int
    default: '5'
    hide: ${ 'none' if profile == 'rayleigh' else 'all' }
-   id: doppler
    label: Max Doppler (Hz)
    dtype: real
    default: '2000'
    hide: ${ 'all' if profile in ('awgn', 'fixed') else 'none' }
-   id: max_delay
    label: Max Delay (s)
    dtype: raw
    default: None
    hide: ${ 'all' if profile in ('awgn', 'fixed') else 'part' if max_delay is None else 'none' }
-   id: snr_db
    label: SNR (dB)
    dtype: real
    default: '20'
-   id: carrier_offset
    label: Carrier Offset (Hz)
    dtype: real
    default: '0'
    hide: ${ 'none' if carrier_offset else 'part' }
-   id: clock_ppm
    label: Clock Offset (ppm)
    dtype: real
    default: '0'
    hide: ${ 'none' if clock_ppm else 'part' }
-   id: bandwidth
    label: Noise Bandwidth (Hz)
    dtype: raw
    default: None
    hide: part
-   id: signal_power
    label: Signal Power
    dtype: raw
    default: None
    hide: part
-   id: seed
    label: Seed
    dtype: int
    default: '0'
    hide: part

inputs:
-   domain: stream
    dtype: complex

outputs:
-   domain: stream
    dtype: complex

asserts:
- ${ sample_rate > 0 }
- ${ profile != 'fixed' or all(len(path) == 3 and path[0] >= 0 for path in paths) }
- ${ count >= 1 }
- ${ 0 <= doppler <= sample_rate / 2 }
- ${ max_delay is None or max_delay >= 0 }
- ${ snr_db >= -100 }
- ${ abs(carrier_offset) <= sample_rate / 2 }
- ${ abs(clock_ppm) <= 1e4 }
- ${ bandwidth is None or bandwidth > 0 }
- ${ signal_power is None or signal_power > 0 }
- ${ seed >= 0 }

templates:
    imports: import gr_afdm
    make: |-
        gr_afdm.continuous_channel(
            ${sample_rate},
            ${paths if profile == 'fixed' else "'%s'" % profile},
            ${snr_db},
            doppler=${doppler},
            max_delay=${max_delay},
            carrier_offset=${carrier_offset},
            clock_ppm=${clock_ppm},
            bandwidth=${bandwidth},
        % if signal_power != 'None':
            signal_power=${signal_power},
        % endif
            count=${count},
            seed=${seed})
    callbacks:
    - set_snr_db(${snr_db})

documentation: |-
    A fading channel for any stream of samples, with carrier and clock offsets and white noise. A profile is drawn once, from the seed, with unit mean power; its paths then turn at their Doppler shifts.

    Railway: two equal paths at opposite Dopplers. EPA, EVA, ETU and TDL: the 3GPP delay profiles.
    Fixed paths: a list of (delay in seconds, Doppler in hertz, gain in dB).
    Max Delay: stretches the profile; None keeps its own delays.

    SNR: Signal Power over the noise in Noise Bandwidth. It can change while running.
    Noise Bandwidth: the chip rate; None for half the sample rate.
    Signal Power: None for that of the AFDM Transmitter's bursts.

    The last 16 samples of a stream stay inside, so give the transmitter some padding.

file_format: 1
