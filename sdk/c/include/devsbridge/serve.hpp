// Hands a C++ model to the C interface.
#ifndef DEVSBRIDGE_SERVE_HPP
#define DEVSBRIDGE_SERVE_HPP

#include <memory>
#include <string>
#include <utility>

#include "devsbridge/atomic.hpp"

namespace devsbridge {
namespace detail {

/// The `state` of the C callbacks.
struct Served {
    std::unique_ptr<Engine> engine;
    std::string snapshot;
};

inline Served& served(void* state) { return *static_cast<Served*>(state); }

inline devsbridge_engine callbacks(bool snapshots) {
    devsbridge_engine table{};
    table.size = sizeof table;
    table.start = [](void* state) noexcept { return guard([&] { served(state).engine->start(); }); };
    table.next_time = [](void* state, double* time) noexcept {
        return guard([&] { *time = served(state).engine->next_time(); });
    };
    table.output = [](void* state, double time, devsbridge_outputs* sink) noexcept {
        Outputs outputs(sink);
        return guard([&] { served(state).engine->output(time, outputs); });
    };
    table.transition = [](void* state, const devsbridge_step* native) noexcept {
        const Step step{devsbridge_step_time(native), devsbridge_step_imminent(native), Bag(native)};
        return guard([&] { served(state).engine->transition(step); });
    };
    table.finish = [](void* state) noexcept { return guard([&] { served(state).engine->finish(); }); };
    table.destroy = [](void* state) noexcept { served(state).engine.reset(); };
    if (snapshots) {
        table.snapshot = [](void* state, devsbridge_bytes* bytes) noexcept {
            return guard([&] {
                const std::string& kept = served(state).snapshot = served(state).engine->snapshot();
                *bytes = {kept.data(), kept.size()};
            });
        };
        table.restore = [](void* state, devsbridge_bytes bytes) noexcept {
            return guard([&] { served(state).engine->restore({bytes.data, bytes.size}); });
        };
    }
    return table;
}

inline void hand_over(Served& state, devsbridge_setup* setup) {
    const Interface interface = state.engine->interface();
    const auto declare = [&](const auto& function, const std::vector<Port>& ports) {
        for (const Port& port : ports) {
            check(function(setup, port.name.c_str(), static_cast<devsbridge_type>(port.type), port.type_name.c_str()));
        }
    };
    declare(devsbridge_setup_input, interface.inputs);
    declare(devsbridge_setup_output, interface.outputs);
    devsbridge_setup_lookahead(setup, interface.lookahead);
    devsbridge_setup_preview(setup, interface.preview.value_or(false));
    if (interface.tick) {
        check(devsbridge_setup_tick(setup, *interface.tick));
    }
    const devsbridge_engine table = callbacks(interface.snapshots);
    check(devsbridge_setup_engine(setup, &table, &state));
}

inline std::unique_ptr<Engine> as_engine(std::unique_ptr<Engine> engine, const Setup& /*setup*/) { return engine; }

inline std::unique_ptr<Engine> as_engine(std::unique_ptr<Atomic> model, const Setup& setup) {
    return std::make_unique<AtomicEngine>(std::move(model), setup.resolution());
}

}  // namespace detail

/// The `main` of a model or an adapter: joins the session that the environment names, and returns the exit status.
/// `load` takes a Setup&, and returns a std::unique_ptr to an Atomic or an Engine.
template <class Load>
int serve(Load load) noexcept {
    struct Context {
        Load& load;
        detail::Served state;
    } context{load, {}};
    const auto call = [](void* erased, devsbridge_setup* native) noexcept {
        return detail::guard([&] {
            Context& own = *static_cast<Context*>(erased);
            Setup setup(native);
            auto model = own.load(setup);
            if (!model) {
                throw ModelError("the load function returned no model");
            }
            own.state.engine = detail::as_engine(std::move(model), setup);
            detail::hand_over(own.state, native);
        });
    };
    return devsbridge_serve(call, &context);
}

}  // namespace devsbridge

#endif
