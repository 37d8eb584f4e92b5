id: dwchanest_recorder
label: Sounding Recorder
category: '[Dual-Wideband Estimation]/Radio'
flags: [python]

parameters:
-   id: sounding
    label: Sounding
    dtype: raw
    default: sounding
    hide: part
-   id: path
    label: File
    dtype: file_save
    default: recording.sigmf-meta
-   id: overwrite
    label: Overwrite
    dtype: bool
    default: 'False'
    hide: ${ 'none' if overwrite else 'part' }
-   id: skip
    label: Skip
    dtype: int
    default: '0'
    hide: ${ 'none' if skip else 'part' }
-   id: samples
    label: Samples
    dtype: raw
    default: None
    hide: ${ 'part' if samples is None else 'none' }
-   id: tuned_hz
    label: Tuned To (Hz)
    dtype: raw
    default: None
    hide: part

inputs:
-   domain: stream
    dtype: complex
    multiplicity: ${ sounding.rx_chains }

asserts:
- ${ len(path) > 0 }
- ${ skip >= 0 }
- ${ samples is None or samples >= 1 }
- ${ tuned_hz is None or tuned_hz > 0 }

templates:
    imports: from gnuradio import dwchanest
    make: dwchanest.recorder(${sounding}, ${path}, overwrite=${overwrite}, skip=${skip}, samples=${samples}, tuned_hz=${tuned_hz})

documentation: |-
    Records SigMF with the sounding attached, so that "dwchanest estimate FILE" needs nothing else.

    Input:
        One stream for each receive chain, straight from the radio. The first rx_time tag, and each that shows lost samples, starts a capture. The rate and frequency in rx_rate and rx_freq tags are recorded, with a warning if they are unexpected or change.

    Parameters:
        File: NAME.sigmf-meta; the samples go to NAME.sigmf-data.
        Overwrite: without it, the flowgraph refuses to start if the recording exists. With it, the old recording stays until the new one is complete.
        Skip: samples to let pass first, while the radio settles and its beams get into step.
        Samples: how many to record on each chain, such as 100 * sounding.frame_len. None records until the flowgraph stops.
        Tuned To: the radio's centre frequency, where a converter makes it differ from the carrier.

file_format: 1
