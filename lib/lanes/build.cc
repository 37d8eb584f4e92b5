// Compiled once for each instruction set, with its own width and name.
#include "factors.h"
#include "products.h"
#include "search.h"

namespace dwchanest {

const Lanes DWCHANEST_LANES = {
    DWCHANEST_NAME,  width,           tx_factor, rx_factor,    whiten,
    energy,          subtract,        project,   correlate,    sum_projection,
    sum_correlation, beamwise_energy, look,      angle_energy, delay_peaks,
};

} // namespace dwchanest
