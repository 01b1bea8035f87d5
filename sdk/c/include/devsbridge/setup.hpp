// What the experiment says about a domain.
#ifndef DEVSBRIDGE_SETUP_HPP
#define DEVSBRIDGE_SETUP_HPP

#include <cstdint>
#include <exception>
#include <optional>
#include <string>

#include "devsbridge/codecs.hpp"

namespace devsbridge {

/// The experiment's grid of times. False where it has none.
class Grid {
public:
    Grid() = default;
    explicit Grid(devsbridge_grid grid) : grid_(grid) {}

    explicit operator bool() const noexcept { return grid_.denominator > 0; }
    /// The nearest time on the grid; with no grid, `time` itself.
    double snap(double time) const noexcept { return devsbridge_snap(grid_, time); }

private:
    devsbridge_grid grid_{};
};

/// What to load. It lasts until the load function returns. A parameter that is never asked for is taken for a typing
/// mistake, and refused.
class Setup {
public:
    explicit Setup(devsbridge_setup* setup) : setup_(setup) {}
    Setup(const Setup&) = delete;
    Setup& operator=(const Setup&) = delete;

    /// The domain's `model`; it may be empty.
    std::string model() const { return devsbridge_setup_model(setup_); }
    /// The domain's full name. With the seed, it is what to make the domain's own random numbers from.
    std::string path() const { return devsbridge_setup_path(setup_); }
    std::uint64_t seed() const noexcept { return devsbridge_setup_seed(setup_); }
    Grid resolution() const noexcept { return Grid(devsbridge_setup_resolution(setup_)); }

    /// A parameter that must be there.
    template <class T>
    T required(const std::string& name) {
        return decode<T>(name, read(name, nullptr));
    }

    /// A parameter that may be left out.
    template <class T>
    std::optional<T> optional(const std::string& name) {
        bool found = false;
        const Value value = read(name, &found);
        return found ? std::optional<T>(decode<T>(name, value)) : std::nullopt;
    }

private:
    Value read(const std::string& name, bool* found) {
        devsbridge_value value{};
        detail::check(devsbridge_setup_param(setup_, name.c_str(), DEVSBRIDGE_ANY, &value, found));
        return Value(value);
    }

    template <class T>
    static T decode(const std::string& name, const Value& value) {
        try {
            return value.as<T>();
        } catch (const std::exception& error) {
            throw ModelError::invalid("params." + name, "parameter `" + name + "`: " + error.what());
        }
    }

    devsbridge_setup* setup_;
};

}  // namespace devsbridge

#endif
