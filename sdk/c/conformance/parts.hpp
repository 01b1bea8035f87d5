// What the conformance models share, whether they are written on Atomic or on an engine.
#ifndef DEVSBRIDGE_CONFORMANCE_PARTS_HPP
#define DEVSBRIDGE_CONFORMANCE_PARTS_HPP

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <deque>
#include <devsbridge/devsbridge.hpp>
#include <string>
#include <utility>
#include <vector>

namespace conformance {

struct Point {
    std::int64_t x;
    std::int64_t y;
};

/// Bags of messages on their way, each for the same time. It counts in time advances, so with several bags one may be
/// early by a rounding error, and the delay cannot be promised as lookahead.
template <class Message>
class DelayLine {
public:
    explicit DelayLine(double delay) : delay_(delay) {}

    double time_left() const { return bags_.empty() ? devsbridge::never : std::max(0.0, bags_.front().due - now_); }
    const std::vector<Message>& first() const { return bags_.front().messages; }

    void pop() {
        now_ = bags_.front().due;
        bags_.pop_front();
    }

    void push(double elapsed, std::vector<Message> messages) {
        // The clock starts again whenever it can, so that a lone bag takes the delay to the last bit.
        now_ = bags_.empty() ? 0 : now_ + elapsed;
        if (bags_.empty() || bags_.back().due < now_ + delay_) {
            bags_.push_back({now_ + delay_, std::move(messages)});
        } else {
            bags_.back().messages.insert(bags_.back().messages.end(), messages.begin(), messages.end());
        }
    }

private:
    struct Pending {
        double due;
        std::vector<Message> messages;
    };

    double delay_;
    double now_ = 0;
    std::deque<Pending> bags_;
};

/// A parameter that is a length of time.
inline double seconds(devsbridge::Setup& setup, const std::string& name) {
    const auto seconds = setup.required<double>(name);
    if (!(seconds >= 0)) {
        throw devsbridge::ModelError::invalid("params." + name, "parameter `" + name + "` must be 0 or more");
    }
    return seconds;
}

inline devsbridge::ModelError no_such_model(const std::string& name) {
    return devsbridge::ModelError::invalid("model",
                                           "there is no model `" + name +
                                               "`; this program has `conformance:` ticker, faulty, echo, stopwatch "
                                               "and bag, and a model of your own runs with `command = [...]`");
}

}  // namespace conformance

template <>
struct devsbridge::Codec<conformance::Point> {
    static constexpr Type type = Type::json;
    static constexpr const char* name = "Point";

    static Value encode(const conformance::Point& point) { return Value::object({{"x", point.x}, {"y", point.y}}); }

    static conformance::Point decode(const Value& value) {
        if (value.fields().size() > 2) {
            throw ModelError("it has other fields than `x` and `y`");
        }
        return {value.field("x").as<std::int64_t>(), value.field("y").as<std::int64_t>()};
    }
};

#endif
