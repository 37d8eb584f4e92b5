id: dwchanest_vem_estimator
label: VEM Estimator
category: '[Dual-Wideband Estimation]/Core'
flags: [python]

parameters:
-   id: sounding
    label: Sounding
    dtype: raw
    default: sounding
    hide: part
-   id: method
    label: Method
    dtype: string
    default: coherent
    options: [coherent, multiband, esprit, esprit-mdl, omp, omp-offgrid, omp-delay]
-   id: num_paths
    label: Path Count
    dtype: int
    default: '4'
    hide: ${ 'none' if method == 'esprit' else 'all' }
-   id: track
    label: Track
    dtype: bool
    default: 'False'
    hide: ${ 'none' if method == 'coherent' else 'all' }
-   id: predict_s
    label: Predict (s)
    dtype: real
    default: '0'
    hide: ${ ('none' if predict_s else 'part') if method == 'coherent' and track else 'all' }
-   id: live
    label: When Behind
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: [Keep every frame, Take the newest]
-   id: calibration
    label: Calibration
    dtype: file_open
    default: ''
    hide: ${ 'none' if calibration else 'part' }
-   id: field_of_view_deg
    label: Field of View (deg)
    dtype: raw
    default: None
    hide: ${ 'all' if method not in ('coherent', 'multiband') else 'part' if field_of_view_deg is None else 'none' }
-   id: channel_carriers
    label: Channel Subcarriers
    dtype: raw
    default: None
    hide: part
-   id: options
    label: Method Options
    dtype: raw
    default: '{}'
    hide: ${ 'none' if options else 'part' }
-   id: squint
    label: Model Squint
    dtype: bool
    default: 'True'
    hide: ${ 'part' if method in ('coherent', 'multiband') else 'all' }

inputs:
-   domain: stream
    dtype: complex
    vlen: ${ sounding.symbols * sounding.rx_chains * len(sounding.pilot_carriers) }

outputs:
-   domain: message
    id: paths
    optional: true
-   domain: message
    id: channel
    optional: true
-   domain: message
    id: predicted
    optional: true
    hide: ${ not (method == 'coherent' and track) }

asserts:
- ${ predict_s >= 0 }
- ${ sounding.frame_len > 0 }
- ${ method != 'esprit' or num_paths >= 1 }
- ${ channel_carriers is None or len(sounding.offsets_hz(channel_carriers)) > 0 }
- ${ isinstance(options, dict) }

templates:
    imports: from gnuradio import dwchanest
    make: |-
        dwchanest.vem_estimator(
            ${sounding},
            ${method},
            % if method() == 'esprit':
            num_paths=${num_paths},
            % elif method() == 'coherent':
            track=${track},
            predict_s=${predict_s} if ${track} else 0,
            % endif
            % if method() in ('coherent', 'multiband') and field_of_view_deg() is not None:
            field_of_view_deg=${field_of_view_deg},
            % endif
            % if method() in ('coherent', 'multiband') and squint != 'True':
            squint=${squint},
            % endif
            live=${live},
            calibration=${calibration},
            channel_carriers=${channel_carriers},
            **${options})
    callbacks:
    - set_predict_s(${predict_s} if ${track} and ${method} == 'coherent' else 0)
    - set_squint(${squint if method() in ('coherent', 'multiband') else True})

documentation: |-
    Finds the paths in each frame by variational expectation-maximisation: angles at both ends, delays and gains, with error bars. It needs neither the path count nor the noise level.

    Input:
        One vector a frame from Pilot Extractor: (symbols, receive chains, pilots) in C order.

    Output:
        paths: one PDU a frame. Its vector holds the complex gains, strongest first. Its dictionary holds frame, aod_deg, aoa_deg, aod_el_deg, aoa_el_deg, delay_s, their deviations (aod_std_deg and so on), noise_var, explained, misfit, poor_fit, capped, expected_nmse_db, warnings, ranges where a wave is curved, what the frame's tag says (rx_time, cfo_hz, snr_db ...) and the counters estimated, flagged and skipped. A frame with NaN has no paths, and the key error.
        channel: a PDU of H, as (carriers, rx elements, tx elements) in C order. It costs nothing while unconnected.
        predicted: with Track, a PDU as on paths, of the paths expected Predict seconds after the frame.

    Parameters:
        Method: coherent is the most accurate, and multiband is the paper's. The rest are baselines; ESPRIT needs beams that select neighbouring elements.
        Path Count: what esprit is told. The other methods find it.
        Track: use the frames before as each one's prior. This is quicker and more accurate, and adds ids, doppler_hz and max_doppler_hz.
        Predict: how far port predicted looks ahead, such as until a Beamformer's beams are applied.
        When Behind: keep every frame of a file or a simulation. Behind a radio take the newest, which never holds up the input and counts the rest as skipped.
        Calibration: a file from "dwchanest calibrate", or empty.
        Field of View: where paths can come from, which settles grating lobes: 30 (from broadside), (-20, 50) in azimuth, or {'rx': 30} for one end. None is everywhere.
        Model Squint: No ignores beam squint, to show what that costs. It may change while the graph runs.
        Channel Subcarriers: signed subcarriers for the channel port. None is the pilots, and sounding.carriers the whole band.
        Method Options: such as {'max_paths': 16} or {'delay_range_s': (0, 50e-9)}.

file_format: 1
