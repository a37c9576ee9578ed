id: afdm_channel_estimator
label: AFDM Channel Estimator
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
    default: "'mf-gfs'"
    options: ["'mf'", "'mf-gfs'", "'mf-je'", "'mf-de'", "'mf-gfs-de'", "'joint'", "'ls'", "'ml'", "'omp'", "'sbl'"]
    option_labels: [MF, MF-GFS, MF-JE, MF-DE, MF-GFS-DE, Joint, Threshold LS, ML, OMP, SBL]
-   id: refinements
    label: Data-Aided Rounds
    dtype: int
    default: '0'
    hide: ${ 'none' if refinements else 'part' }
-   id: modulation
    label: Modulation
    dtype: enum
    default: qpsk
    options: [bpsk, qpsk, 16qam, 64qam]
    option_labels: [BPSK, QPSK, 16-QAM, 64-QAM]
    hide: ${ 'none' if refinements else 'all' }
-   id: report_interval
    label: Report Every (symbols)
    dtype: int
    default: '100'
    hide: part
-   id: fractional_delay
    label: Delays
    category: Tuning
    dtype: enum
    default: None
    options: [None, 'False', 'True']
    option_labels: [As the pulse needs, Whole chips, Fractional]
    hide: ${ 'part' if method in ('joint', 'omp', 'sbl') else 'all' }
-   id: max_paths
    label: Max Paths
    category: Tuning
    dtype: raw
    default: None
    hide: ${ 'all' if method in ('ls', 'ml') else 'part' }
-   id: significance
    label: Significance (noise variances)
    category: Tuning
    dtype: raw
    default: None
    hide: ${ 'part' if method in ('joint', 'ls', 'omp') else 'all' }
-   id: resolution
    label: Grid Steps
    category: Tuning
    dtype: int
    default: '20'
    hide: ${ 'part' if method in ('mf', 'mf-je', 'mf-de', 'mf-gfs-de', 'ml') else 'all' }
-   id: threshold
    label: Stop Threshold
    category: Tuning
    dtype: real
    default: '0.001'
    hide: ${ 'part' if str(method).startswith('mf') else 'all' }
-   id: search_steps
    label: Fibonacci Steps
    category: Tuning
    dtype: int
    default: '8'
    hide: ${ 'part' if method in ('mf-gfs', 'mf-gfs-de') else 'all' }
-   id: search_tolerance
    label: Search Tolerance (subcarriers)
    category: Tuning
    dtype: real
    default: '0.001'
    hide: ${ 'part' if method in ('mf-gfs', 'mf-gfs-de') else 'all' }
-   id: fibonacci
    label: Fibonacci (a, b, p, q)
    category: Tuning
    dtype: raw
    default: (1, 1, 1, 1)
    hide: ${ 'part' if method in ('mf-gfs', 'mf-gfs-de') else 'all' }
-   id: path_count
    label: Path Count
    category: Tuning
    dtype: int
    default: '5'
    hide: ${ 'part' if method == 'ml' else 'all' }
-   id: grid_step
    label: Grid Step (subcarriers)
    category: Tuning
    dtype: real
    default: '0.5'
    hide: ${ 'part' if method in ('omp', 'sbl') else 'all' }
-   id: more
    label: More Options
    category: Tuning
    dtype: raw
    default: '{}'
    hide: part

inputs:
-   label: bins
    domain: stream
    dtype: complex
    vlen: ${ waveform.subcarriers }

outputs:
-   label: estimate
    domain: stream
    dtype: float
    vlen: 512
-   id: paths
    domain: message
    optional: true

asserts:
- ${ isinstance(waveform, gr_afdm.Waveform) }
- ${ callable(method) or method in gr_afdm.methods.ESTIMATORS }
- ${ 0 <= refinements <= 100 }
- ${ report_interval >= 1 }
- ${ max_paths is None or 1 <= max_paths <= 256 }
- ${ significance is None or significance >= 0 }
- ${ 1 <= resolution <= 1000 }
- ${ 0 <= threshold <= 1 }
- ${ 1 <= search_steps <= 100 }
- ${ search_tolerance >= 0 }
- ${ len(fibonacci) == 4 }
- ${ path_count >= 1 }
- ${ 0.01 <= grid_step <= 1 }
- ${ isinstance(more, dict) }

templates:
    imports: |-
        import gr_afdm
        import gr_afdm.methods
    # Only options that were changed are passed: a user's own method would be handed them all.
    make: |-
        <%
            options = [
                ('fractional_delay', fractional_delay, 'None'),
                ('max_paths', max_paths, 'None'),
                ('significance', significance, 'None'),
                ('resolution', resolution, '20'),
                ('threshold', threshold, '0.001'),
                ('search_steps', search_steps, '8'),
                ('search_tolerance', search_tolerance, '0.001'),
                ('fibonacci', fibonacci, '(1, 1, 1, 1)'),
                ('path_count', path_count, '5'),
                ('grid_step', grid_step, '0.5'),
            ]
        %>\
        gr_afdm.channel_estimator(
            ${waveform},
            ${method},
            refinements=${refinements},
            modulation='${modulation}',
            report_interval=${report_interval},
        % for name, value, default in options:
        % if value != default:
            ${name}=${value},
        % endif
        % endfor
        % if more != '{}':
            **${more},
        % endif
        )
    callbacks:
    - set_method(${method})

documentation: |-
    Finds each symbol's paths, and the noise level, from the echoes of its pilot. It needs to know neither the number of paths nor the SNR.

    In: vectors of N bins, from the demodulator.
    estimate: the paths as a stream, one vector a symbol, for the equalizer.
    paths messages (optional): a dictionary with delay_s, doppler_hz, gain_db, the two spreads and snr_db.

    Method: pick one, or type a variable's name to change it while running. The variable may also hold your own function.
    MF and MF-GFS are the paper's estimators for whole delays; MF-JE, MF-DE and MF-GFS-DE are those for fractional delays.
    Joint fits all paths together. It is the most accurate, and the one for a waveform with a pulse.
    Threshold LS, ML, OMP and SBL are baselines, for comparison.

    Data-Aided Rounds: detect the data, then use it as further pilots.
    Tuning: None stands for the method's own default. More Options is a dictionary, such as {'pulse_aware': True}.

    Waveform: the ID of an AFDM Waveform block. Give every AFDM block of a link the same one.

file_format: 1
