id: variable_afdm_waveform
label: AFDM Waveform
category: '[AFDM]'
flags: [show_id, python]

parameters:
-   id: source
    label: Made From
    dtype: enum
    default: sdr
    options: [paper, sdr, wide-doppler, grid, physical]
    option_labels: ['Preset: paper', 'Preset: sdr', 'Preset: wide-doppler', Chips and subcarriers, Seconds and hertz]
-   id: subcarriers
    label: Subcarriers N
    dtype: int
    default: '256'
    hide: ${ 'none' if source in ('grid', 'physical') else 'all' }
-   id: chip_rate
    label: Chip Rate (Hz)
    dtype: real
    default: '256e3'
    hide: ${ 'none' if source in ('grid', 'physical') else 'all' }
-   id: max_delay
    label: Max Delay (chips)
    dtype: int
    default: '4'
    hide: ${ 'none' if source == 'grid' else 'all' }
-   id: max_doppler
    label: Max Doppler (subcarriers)
    dtype: int
    default: '2'
    hide: ${ 'none' if source == 'grid' else 'all' }
-   id: delay_spread
    label: Max Delay (s)
    dtype: real
    default: '15e-6'
    hide: ${ 'none' if source == 'physical' else 'all' }
-   id: doppler
    label: Max Doppler (Hz)
    dtype: real
    default: '2e3'
    hide: ${ 'none' if source == 'physical' else 'all' }
-   id: doppler_guard
    label: Doppler Guard (subcarriers)
    dtype: int
    default: '4'
    hide: ${ 'part' if source in ('grid', 'physical') else 'all' }
-   id: pilot_boost_db
    label: Pilot Boost (dB)
    dtype: real
    default: '30'
    hide: ${ 'part' if source in ('grid', 'physical') else 'all' }
-   id: pilot_guard
    label: Pilot Guard (bins)
    dtype: raw
    default: None
    hide: ${ 'part' if source in ('grid', 'physical') else 'all' }
-   id: pulse
    label: Pulse
    dtype: enum
    default: ideal
    options: [ideal, rrc]
    option_labels: [Ideal chirp, Root raised cosine]
    hide: ${ 'part' if source in ('grid', 'physical') else 'all' }
-   id: rolloff
    label: Roll-off
    dtype: real
    default: '0.25'
    hide: ${ 'part' if source in ('grid', 'physical') and pulse == 'rrc' else 'all' }

# Companion evaluates this for the ports' lengths, and shows the reason if it is refused.
value: >-
    ${ gr_afdm.Waveform(subcarriers, max_delay, max_doppler, doppler_guard, pilot_boost_db,
    pilot_guard=pilot_guard,
    chip_rate=chip_rate, rolloff=rolloff if pulse == 'rrc' else None) if source == 'grid' else
    gr_afdm.Waveform.from_physical(chip_rate, delay_spread, doppler, subcarriers,
    doppler_guard=doppler_guard, pilot_boost_db=pilot_boost_db, pilot_guard=pilot_guard,
    rolloff=rolloff if pulse == 'rrc' else None) if source == 'physical' else
    gr_afdm.Waveform.preset(source) }

asserts:
- ${ source not in ('grid', 'physical') or chip_rate > 0 }

templates:
    imports: import gr_afdm
    var_make: |-
        % if source == 'grid':
        self.${id} = ${id} = gr_afdm.Waveform(
            ${subcarriers}, ${max_delay}, ${max_doppler}, ${doppler_guard}, ${pilot_boost_db},
            chip_rate=${chip_rate}, rolloff=${rolloff if pulse == 'rrc' else None}, pilot_guard=${pilot_guard})
        % elif source == 'physical':
        self.${id} = ${id} = gr_afdm.Waveform.from_physical(
            ${chip_rate}, ${delay_spread}, ${doppler}, ${subcarriers},
            doppler_guard=${doppler_guard}, pilot_boost_db=${pilot_boost_db},
            rolloff=${rolloff if pulse == 'rrc' else None}, pilot_guard=${pilot_guard})
        % else:
        self.${id} = ${id} = gr_afdm.Waveform.preset('${source}')
        % endif

documentation: |-
    The one value that every block of a link, at both ends, must share. Put this block's ID in their Waveform fields. It cannot change while the flowgraph runs.

    Preset paper: N = 256, delays to 4 chips, Doppler to 2 subcarriers of 1 kHz, a 30 dB pilot and the ideal chirp.
    Preset sdr: the packet radio's, with N = 1024 at 1 Mchip/s and a root-raised-cosine pulse.
    Preset wide-doppler: the same for Doppler shifts to ±16 kHz, with no guard around the pilot.
    Otherwise, give the longest delay and the largest Doppler shift of the channel. The guard around the pilot grows with both, and takes bins from the data.

    Doppler Guard: extra subcarriers on each side, for Doppler shifts between whole subcarriers.
    Pilot Boost: the pilot's energy over a data symbol's.
    Pilot Guard: the empty bins on each side of the pilot. None is the paper's guard; 0 gives every other bin to data.
    Pulse: what the channel model and the estimators assume. On the air, the ideal chirp is sent with a root-raised-cosine pulse too, to limit its bandwidth.

    Other blocks can use its attributes: data_length, subcarriers, symbol_length, chip_rate and subcarrier_spacing.

file_format: 1
