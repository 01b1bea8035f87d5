// The C++ models of tests/e2e/test_c.py.

#include <cstddef>
#include <cstdint>
#include <devsbridge/devsbridge.hpp>
#include <functional>
#include <limits>
#include <memory>
#include <optional>
#include <stdexcept>
#include <string>
#include <utility>
#include <vector>

// Programs that are compiled already, and bindings in other languages, depend on these.
static_assert(DEVSBRIDGE_ANY == 0 && DEVSBRIDGE_BOOL == 1 && DEVSBRIDGE_INT == 2 && DEVSBRIDGE_DOUBLE == 3);
static_assert(DEVSBRIDGE_STRING == 4 && DEVSBRIDGE_BYTES == 5 && DEVSBRIDGE_JSON == 6);
static_assert(sizeof(devsbridge_bytes) == 2 * sizeof(void*) && sizeof(devsbridge_grid) == 2 * sizeof(double));
static_assert(sizeof(void*) != 8 || (offsetof(devsbridge_value, as) == 8 && sizeof(devsbridge_value) == 24));
static_assert(offsetof(devsbridge_engine, size) == 0 && offsetof(devsbridge_engine, destroy) == 8 * sizeof(void*));

namespace {

using devsbridge::Bag;
using devsbridge::Interface;
using devsbridge::Outputs;
using devsbridge::Value;

/// Decodes each input as its port's C++ type, and sends it back at once on `out`.
class Decoder : public devsbridge::Atomic {
public:
    Interface interface() const override {
        Interface interface;
        interface.input("byte").input("float").input("maybe").input("table").input("fields").input("size");
        return interface.output("out");
    }

    double time_advance() const override { return values_.empty() ? devsbridge::never : 0; }
    void internal() override { values_.clear(); }

    void output(Outputs& outputs) const override {
        for (const Value& value : values_) {
            outputs.send("out", value);
        }
    }

    void external(double /*elapsed*/, const Bag& inputs) override {
        take<std::int8_t>(inputs, "byte");
        take<std::size_t>(inputs, "size");
        take<float>(inputs, "float");
        take<std::optional<std::string>>(inputs, "maybe");
        take<std::vector<std::vector<double>>>(inputs, "table");
        for (const Value& object : inputs.on("fields")) {
            values_.push_back(Value::object(object.fields()));
        }
    }

private:
    template <class T>
    void take(const Bag& inputs, const std::string& port) {
        for (const T& value : inputs.on<T>(port)) {
            values_.emplace_back(value);
        }
    }

    std::vector<Value> values_;
};

/// Runs some code as its output function, once, after `advance` seconds.
class Once : public devsbridge::Atomic {
public:
    explicit Once(std::function<void(Outputs&)> act, double advance = 1) : act_(std::move(act)), advance_(advance) {}

    Interface interface() const override { return Interface().output("out"); }
    double time_advance() const override { return advance_; }
    void output(Outputs& outputs) const override { act_(outputs); }
    void internal() override { advance_ = devsbridge::never; }
    void external(double /*elapsed*/, const Bag& /*inputs*/) override {}

private:
    std::function<void(Outputs&)> act_;
    double advance_;
};

/// Says when it has had an input, at once, whatever it has promised.
class Clocked : public devsbridge::Engine {
public:
    explicit Clocked(devsbridge::Setup& setup) {
        interface_.input("in").output<double>("out");
        interface_.tick = setup.optional<double>("tick");
        interface_.lookahead = setup.optional<double>("lookahead").value_or(0);
    }

    Interface interface() const override { return interface_; }
    double next_time() const override { return next_; }
    void output(double time, Outputs& outputs) override { outputs.send(0, time); }
    void transition(const devsbridge::Step& step) override {
        next_ = step.inputs.empty() ? devsbridge::never : step.time;
    }

private:
    Interface interface_;
    double next_ = devsbridge::never;
};

void fail(const std::string& how, Outputs& outputs) {
    if (how == "exception") {
        throw std::out_of_range("the tank is empty");
    }
    if (how == "int") {
        throw 7;  // NOLINT(bugprone-std-exception-baseclass): that is the case under test.
    }
    if (how == "port") {
        outputs.send("uot", 1);
    }
    outputs.send("out", std::numeric_limits<std::uint64_t>::max());
}

std::unique_ptr<devsbridge::Atomic> load(devsbridge::Setup& setup) {
    const std::string model = setup.model();
    if (model == "decoder") {
        return std::make_unique<Decoder>();
    }
    if (model == "params") {
        const Value seen =
            Value::array({setup.required<int>("count"), setup.required<double>("count"),
                          setup.optional<std::vector<std::string>>("names"), setup.path(), setup.seed()});
        return std::make_unique<Once>([seen](Outputs& outputs) { outputs.send("out", seen); });
    }
    if (model == "advance") {
        return std::make_unique<Once>([](Outputs& /*outputs*/) {}, setup.required<double>("advance"));
    }
    if (model == "null") {
        return nullptr;
    }
    return std::make_unique<Once>([model](Outputs& outputs) { fail(model, outputs); });
}

}  // namespace

int main(int count, char** /*arguments*/) {
    if (count > 1) {
        return devsbridge::serve([](devsbridge::Setup& setup) { return std::make_unique<Clocked>(setup); });
    }
    return devsbridge::serve(load);
}
