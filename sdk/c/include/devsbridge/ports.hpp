// The inputs that a model reads and the outputs that it writes.
#ifndef DEVSBRIDGE_PORTS_HPP
#define DEVSBRIDGE_PORTS_HPP

#include <cstddef>
#include <exception>
#include <string>
#include <vector>

#include "devsbridge/codecs.hpp"

namespace devsbridge {

/// The inputs of one transition, ordered by their senders' places in the experiment and then by emission. It lasts for
/// that transition. Ports count from 0 in the order of their declaration.
class Bag {
public:
    explicit Bag(const devsbridge_step* step) : step_(step) {}
    Bag(const Bag&) = delete;
    Bag& operator=(const Bag&) = delete;

    std::size_t size() const noexcept { return devsbridge_step_input_count(step_); }
    bool empty() const noexcept { return size() == 0; }

    /// The port of one input.
    std::size_t port(std::size_t index) const { return read(index).port; }

    /// The value of one input. One that is not a T fails the run, and the message names the link that it came by.
    template <class T = Value>
    T value(std::size_t index) const {
        const Value value(read(index).value);
        try {
            return value.as<T>();
        } catch (const std::exception& error) {
            throw ModelError(devsbridge_step_undecodable(step_, index, Codec<T>::name, error.what()));
        }
    }

    /// The values on one port.
    template <class T = Value>
    std::vector<T> on(const std::string& name) const {
        std::size_t wanted = 0;
        detail::check(devsbridge_step_port(step_, name.c_str(), &wanted));
        std::vector<T> values;
        for (std::size_t index = 0; index < size(); ++index) {
            if (port(index) == wanted) {
                values.push_back(value<T>(index));
            }
        }
        return values;
    }

private:
    struct Input {
        std::size_t port;
        devsbridge_value value;
    };

    Input read(std::size_t index) const {
        Input input{};
        detail::check(devsbridge_step_input(step_, index, &input.port, &input.value));
        return input;
    }

    const devsbridge_step* step_;
};

/// Takes what an output function sends. It lasts for that call.
class Outputs {
public:
    explicit Outputs(devsbridge_outputs* outputs) : outputs_(outputs) {}
    Outputs(const Outputs&) = delete;
    Outputs& operator=(const Outputs&) = delete;

    void send(std::size_t port, const Value& value) {
        detail::check(devsbridge_outputs_send(outputs_, port, value.native()));
    }

    void send(const std::string& name, const Value& value) {
        std::size_t port = 0;
        detail::check(devsbridge_outputs_port(outputs_, name.c_str(), &port));
        send(port, value);
    }

private:
    devsbridge_outputs* outputs_;
};

}  // namespace devsbridge

#endif
