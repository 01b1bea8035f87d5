// What travels between models.
#ifndef DEVSBRIDGE_VALUE_HPP
#define DEVSBRIDGE_VALUE_HPP

#include <cstdint>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "devsbridge/devsbridge.h"
#include "devsbridge/error.hpp"

namespace devsbridge {

/// The type of a port or a value. That of the undefined value is `any`.
enum class Type : std::uint8_t {
    any = DEVSBRIDGE_ANY,
    boolean = DEVSBRIDGE_BOOL,
    integer = DEVSBRIDGE_INT,
    real = DEVSBRIDGE_DOUBLE,
    string = DEVSBRIDGE_STRING,
    bytes = DEVSBRIDGE_BYTES,
    json = DEVSBRIDGE_JSON,
};

/// How a T crosses the broker. Specialise it for a type of your own, with these static members:
///
///     constexpr Type type;         // of its ports
///     constexpr const char* name;  // for messages
///     Value encode(const T&);
///     T decode(const Value&);      // throws if it cannot
template <class T, class = void>
struct Codec;

/// A value that owns its memory. It is undefined by default.
class Value {
public:
    using Fields = std::vector<std::pair<std::string, Value>>;

    Value() = default;
    template <class T, class = decltype(Codec<T>::type)>
    Value(const T& value) : Value(Codec<T>::encode(value)) {}
    Value(const char* text) : Value(Type::string, text) {}
    /// Copies a value of the C interface.
    explicit Value(const devsbridge_value& value) : scalar_(value) {
        if (has_data()) {
            data_ = std::string_view(value.as.bytes.data, value.as.bytes.size);
        }
    }

    /// A JSON object, with its fields in this order.
    static Value object(const Fields& fields) {
        std::string text;
        for (const auto& [name, field] : fields) {
            text += (text.empty() ? "" : ",") + Value(Type::string, name).text() + ':' + field.text();
        }
        return {Type::json, '{' + text + '}'};
    }

    /// A JSON array.
    static Value array(const std::vector<Value>& items) {
        std::string text;
        for (const Value& item : items) {
            text += (text.empty() ? "" : ",") + item.text();
        }
        return {Type::json, '[' + text + ']'};
    }

    Type type() const noexcept { return static_cast<Type>(scalar_.type); }
    bool defined() const noexcept { return type() != Type::any; }

    /// Throws unless the value can be read as a T.
    template <class T>
    T as() const {
        return Codec<T>::decode(*this);
    }

    /// The fields of a JSON object, in order. Throws for any other value.
    Fields fields() const {
        Fields fields;
        detail::check(devsbridge_value_fields(native(), collect, &fields));
        return fields;
    }

    /// One field of a JSON object. Each call parses the whole object.
    Value field(std::string_view name) const {
        for (auto& [known, field] : fields()) {
            if (known == name) {
                return std::move(field);
            }
        }
        throw ModelError("it has no field `" + std::string(name) + '`');
    }

    /// The items of a JSON array. Throws for any other value.
    std::vector<Value> items() const {
        std::vector<Value> items;
        const auto append = [](void* list, devsbridge_bytes, devsbridge_value item) noexcept {
            return detail::guard([&] { static_cast<std::vector<Value>*>(list)->emplace_back(item); });
        };
        detail::check(devsbridge_value_items(native(), append, &items));
        return items;
    }

    /// The value as JSON text, as events.csv has it.
    std::string text() const {
        std::string text;
        const auto assign = [](void* string, devsbridge_bytes bytes) noexcept {
            return detail::guard([&] { static_cast<std::string*>(string)->assign(bytes.data, bytes.size); });
        };
        detail::check(devsbridge_value_text(native(), assign, &text));
        return text;
    }

    /// A view for the C interface, which lasts until this value changes.
    devsbridge_value native() const noexcept {
        devsbridge_value value = scalar_;
        if (has_data()) {
            value.as.bytes = {data_.data(), data_.size()};
        }
        return value;
    }

private:
    Value(Type type, std::string data) : scalar_{static_cast<devsbridge_type>(type), {}}, data_(std::move(data)) {}

    bool has_data() const noexcept { return scalar_.type >= DEVSBRIDGE_STRING; }

    static devsbridge_error* collect(void* fields, devsbridge_bytes name, devsbridge_value field) noexcept {
        return detail::guard(
            [&] { static_cast<Fields*>(fields)->emplace_back(std::string(name.data, name.size), Value(field)); });
    }

    devsbridge_value scalar_{};
    std::string data_;
};

}  // namespace devsbridge

#endif
