id: dwchanest_beam_switching
label: Beam Switching
category: '[Dual-Wideband Estimation]/Radio'
flags: [show_id, python, not_dsp, disable_bypass]

parameters:
-   id: radio
    label: Radio
    dtype: string
    default: ''
    options: ['', b210, x310, n310, x410, e310]
    option_labels: [No limits, B210, X310, N310, X410, E310]
    hide: none
-   id: step
    label: Step
    dtype: string
    default: index
    options: [index, codebook, pulses, load, trigger]
    option_labels: [Symbol's index, Index in the codebook, Increment and reset pulses, Load pulses, One trigger a frame]
-   id: guard_s
    label: Guard (s)
    dtype: real
    default: '0'
-   id: offset_s
    label: Offset (s)
    dtype: real
    default: '0'
-   id: lead_s
    label: Lead (s)
    dtype: real
    default: '0.01'
    hide: part
-   id: bank
    label: GPIO Bank
    dtype: string
    default: FP0
    hide: part
-   id: first_pin
    label: First Pin
    dtype: int
    default: '0'
    hide: part

value: ${ dw.BeamSwitching(guard_s=guard_s, offset_s=offset_s, lead_s=lead_s, bank=bank, first_pin=first_pin, step=step, radio=radio or None) }

asserts:
- ${ 0 <= guard_s <= 1e-2 }
- ${ abs(offset_s) <= 1e-2 }
- ${ 0 <= lead_s <= 10 }
- ${ 0 <= first_pin < 32 }

templates:
    imports: import dwchanest as dw
    var_make: |-
        self.${id} = ${id} = dw.BeamSwitching(
            guard_s=${guard_s},
            offset_s=${offset_s},
            lead_s=${lead_s},
            bank=${bank},
            first_pin=${first_pin},
            step=${step},
            radio=${radio} or None)

documentation: |-
    How a front end is told its beams, through a radio's GPIO pins. Give this variable's ID to Beam Control at the transmitter, and to Frame Sync or Receiver at the receiver. It cannot change while the flowgraph runs.

    Parameters:
        Radio: name yours. Commands then go no faster than its queue takes them, and a sounding that it cannot follow is refused at the start, with the hold or the rate that would work.
        Step: what the pins carry. "dwchanest export-beams --step" writes the front end's table for it.
        Guard: how long new beams take to settle. It must fit in the cyclic prefix.
        Offset: added to every command's time, to make up for the radio's sample pipeline.
        Lead: how long before its time a receiver sends a command. It must exceed the delay of the samples to Frame Sync plus that of the command to the radio.
        GPIO Bank: its name in UHD. FP0 stands for the named radio's own.
        First Pin: the lowest of the pins in use.

file_format: 1
