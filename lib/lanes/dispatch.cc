#include <dwchanest/lanes.h>

#include <vector>

namespace dwchanest {

const Lanes* const* available_lanes()
{
    static const std::vector<const Lanes*> builds = [] {
        std::vector<const Lanes*> found;
#ifdef DWCHANEST_X86
        if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
            if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512vl"))
                found.push_back(&avx512_lanes);
            found.push_back(&avx2_lanes);
        }
#endif
        found.insert(found.end(), { &portable_lanes, nullptr });
        return found;
    }();
    return builds.data();
}

} // namespace dwchanest
