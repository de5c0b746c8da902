// The default scenario for RLtools: uniform arrivals, Rayleigh fading, NMCR 0.5 and 10 dB.
// Observations and actions are coded as for our own deep schemes.
#include <algorithm>
#include <cmath>

#include <rl_tools/rl/environments/environments.h>

template <typename T_T, typename T_TI>
struct Radio : rl_tools::rl::environments::Environment<T_T, T_TI> {
    using T = T_T;
    using TI = T_TI;
    struct Parameters {};
    struct State {
        static constexpr TI DIM = 2;
        T level, gain;
    };
    struct Observation {
        static constexpr TI DIM = 2;
    };
    using ObservationPrivileged = Observation;
    static constexpr TI ACTION_DIM = 1;
    static constexpr TI EPISODE_STEP_LIMIT = 1000000;
    static constexpr T CAPACITY = 20;

    static T spent(const State& state, T action) {
        return (std::clamp(action, T(-1), T(1)) + 1) / 2 * state.level;
    }
};

template <typename T, typename TI>
using ENVIRONMENT_FACTORY = Radio<T, TI>;

namespace rl_tools {

#define OF_RADIO template <typename DEVICE, typename T, typename TI, typename... REST>
#define RADIO_AND_PARAMETERS const Radio<T, TI>&, const typename Radio<T, TI>::Parameters&
#define STATE typename Radio<T, TI>::State

template <typename T, typename DEVICE, typename RNG>
T unit_draw(DEVICE& device, RNG& rng) {
    return random::uniform_real_distribution(device.random, T(1e-7), T(1), rng);
}

OF_RADIO void malloc(DEVICE&, Radio<T, TI>&) {}
OF_RADIO void free(DEVICE&, Radio<T, TI>&) {}
OF_RADIO void init(DEVICE&, Radio<T, TI>&) {}
OF_RADIO void initial_parameters(DEVICE&, RADIO_AND_PARAMETERS) {}
OF_RADIO void sample_initial_parameters(DEVICE&, RADIO_AND_PARAMETERS, REST&...) {}
OF_RADIO void initial_state(DEVICE&, RADIO_AND_PARAMETERS, STATE& state) { state = {0, 1}; }

OF_RADIO void sample_initial_state(DEVICE& device, RADIO_AND_PARAMETERS, STATE& state, REST&... rng) {
    state.level = Radio<T, TI>::CAPACITY * unit_draw<T>(device, rng...);
    state.gain = -std::log(unit_draw<T>(device, rng...));
}

template <typename DEVICE, typename T, typename TI, typename SPEC, typename RNG>
T step(DEVICE& device, RADIO_AND_PARAMETERS, const STATE& state, const Matrix<SPEC>& action,
       STATE& next, RNG& rng) {
    T kept = state.level - Radio<T, TI>::spent(state, get(action, 0, 0));
    T arrival = Radio<T, TI>::CAPACITY * unit_draw<T>(device, rng);
    next.level = std::min(kept + arrival, Radio<T, TI>::CAPACITY);
    next.gain = -std::log(unit_draw<T>(device, rng));
    return 1;
}

template <typename DEVICE, typename T, typename TI, typename SPEC, typename RNG>
T reward(DEVICE&, RADIO_AND_PARAMETERS, const STATE& state, const Matrix<SPEC>& action,
         const STATE&, RNG&) {
    return std::log1p(state.gain * Radio<T, TI>::spent(state, get(action, 0, 0)));
}

template <typename DEVICE, typename T, typename TI, typename SPEC, typename RNG>
void observe(DEVICE&, RADIO_AND_PARAMETERS, const STATE& state,
             const typename Radio<T, TI>::Observation&, Matrix<SPEC>& out, RNG&) {
    set(out, 0, 0, state.level / Radio<T, TI>::CAPACITY);
    set(out, 0, 1, state.gain);
}

OF_RADIO bool terminated(DEVICE&, RADIO_AND_PARAMETERS, const STATE&, REST&...) { return false; }

#undef OF_RADIO
#undef RADIO_AND_PARAMETERS
#undef STATE

}  // namespace rl_tools
