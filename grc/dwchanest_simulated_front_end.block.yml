id: dwchanest_simulated_front_end
label: Simulated Front End
category: '[Dual-Wideband Estimation]/Radio'
flags: [python]

parameters:
-   id: sounding
    label: Sounding
    dtype: raw
    default: sounding
    hide: part
-   id: paths
    label: Paths
    dtype: raw
    default: dw.Paths(aod_deg=10, aoa_deg=-20, delay_s=2e-9, gain=1)
-   id: switching
    label: Beam Switching
    dtype: raw
    default: switching
-   id: snr_db
    label: SNR (dB)
    dtype: raw
    default: None
    hide: ${ 'part' if snr_db is None else 'none' }
-   id: noise_var
    label: Noise Variance
    dtype: real
    default: '0'
    hide: ${ 'none' if snr_db is None else 'all' }
-   id: seed
    label: Seed
    dtype: int
    default: '1'
    hide: part
-   id: impairments
    label: Impairments
    dtype: raw
    default: None
    hide: ${ 'part' if impairments is None else 'none' }
-   id: delay_s
    label: Command Delay (s)
    dtype: real
    default: '0'
    hide: ${ 'none' if delay_s else 'part' }

inputs:
-   domain: stream
    dtype: complex
    multiplicity: ${ sounding.tx_chains }
-   domain: message
    id: tx_command
    optional: true
-   domain: message
    id: rx_command
    optional: true

outputs:
-   domain: stream
    dtype: complex
    multiplicity: ${ sounding.rx_chains }

asserts:
- ${ sounding.frame_len > 0 }
- ${ switching.guard_s >= 0 }
- ${ noise_var >= 0 }
- ${ seed >= 0 }

templates:
    imports: |-
        import dwchanest as dw
        from gnuradio import dwchanest
    make: |-
        dwchanest.simulated_front_end(
            ${sounding},
            ${paths},
            ${switching},
            % if snr_db() == 'None':
            noise_var=${noise_var},
            % else:
            snr_db=${snr_db},
            % endif
            seed=${seed},
            impairments=${impairments},
            delay_s=${delay_s})
    callbacks:
    - set_paths(${paths})

documentation: |-
    Stands in for a USRP Sink, a USRP Source, their two phased arrays and the air. It is Channel Emulator with beams that do not follow the frames: each array shows the beams that its gpio commands name, and nothing while they settle. If Beam Switching names a radio, both ends have its command queue, latency, GPIO bank and sample rates. A late command runs at once.

    Input:
        One stream for each transmit chain, from Beam Control, whose tx_time tag sets the transmitter's clock.
        tx_command: from Beam Control, if no radio is named; otherwise its commands come as tags.
        rx_command: from Frame Sync or Receiver.

    Output:
        One stream for each receive chain, with rx_time, rx_rate and rx_freq tags and no others.

    Parameters:
        Paths: Paths, a list of them to play one a frame, or the name of a paths file or a ray file in quotes.
        Beam Switching: the ID of a Beam Switching variable.
        SNR: behind the combiner on the sounding's pilots; or None, to give the noise variance at each antenna.
        Impairments: the ID of an Impairments variable, or None.
        Command Delay: from a command's time until the sample that it first touches. An Offset of minus this makes up for it.

file_format: 1
