// The codecs of the standard types.
#ifndef DEVSBRIDGE_CODECS_HPP
#define DEVSBRIDGE_CODECS_HPP

#include <cmath>
#include <cstddef>
#include <cstdint>
#include <limits>
#include <optional>
#include <string>
#include <string_view>
#include <type_traits>
#include <vector>

#include "devsbridge/value.hpp"

namespace devsbridge {

using Bytes = std::vector<std::byte>;

/// One JSON document, as text.
struct Json {
    std::string text;
};

namespace detail {

inline devsbridge_value blank(Type type) { return {static_cast<devsbridge_type>(type), {}}; }

inline Value with_data(Type type, const void* data, std::size_t size) {
    devsbridge_value value = blank(type);
    value.as.bytes = {static_cast<const char*>(data), size};
    return Value(value);
}

inline std::string_view data_of(const Value& value, Type wanted, const char* otherwise) {
    if (value.type() != wanted) {
        throw ModelError(otherwise);
    }
    const devsbridge_bytes bytes = value.native().as.bytes;
    return {bytes.data, bytes.size};
}

}  // namespace detail

template <>
struct Codec<Value> {
    static constexpr Type type = Type::any;
    static constexpr const char* name = "";
    static Value encode(const Value& value) { return value; }
    static Value decode(const Value& value) { return value; }
};

template <>
struct Codec<bool> {
    static constexpr Type type = Type::boolean;
    static constexpr const char* name = "bool";

    static Value encode(bool boolean) {
        devsbridge_value value = detail::blank(type);
        value.as.boolean = boolean;
        return Value(value);
    }

    static bool decode(const Value& value) {
        if (value.type() != type) {
            throw ModelError("it is not a bool");
        }
        return value.native().as.boolean;
    }
};

template <class T>
struct Codec<T, std::enable_if_t<std::is_integral_v<T> && sizeof(T) <= sizeof(std::int64_t)>> {
    static constexpr Type type = Type::integer;
    static constexpr const char* name = std::is_signed_v<T> ? "integer" : "unsigned integer";

    static Value encode(T integer) {
        devsbridge_value value = detail::blank(type);
        value.as.integer = static_cast<std::int64_t>(+integer);
        if (std::is_unsigned_v<T> && value.as.integer < 0) {
            throw ModelError(std::to_string(integer) + " does not fit a signed 64-bit integer");
        }
        return Value(value);
    }

    static T decode(const Value& value) {
        std::int64_t wide = 0;
        if (!devsbridge_value_int(value.native(), &wide) || (std::is_unsigned_v<T> && wide < 0) ||
            static_cast<std::int64_t>(static_cast<T>(wide)) != wide) {
            throw ModelError("it is not a whole number from " + std::to_string(std::numeric_limits<T>::min()) + " to " +
                             std::to_string(std::numeric_limits<T>::max()));
        }
        return static_cast<T>(wide);
    }
};

template <class T>
struct Codec<T, std::enable_if_t<std::is_same_v<T, double> || std::is_same_v<T, float>>> {
    static constexpr Type type = Type::real;
    static constexpr const char* name = std::is_same_v<T, double> ? "double" : "float";

    static Value encode(T real) {
        devsbridge_value value = detail::blank(type);
        value.as.real = real;
        return Value(value);
    }

    /// Rounding is what a model asks for by using float; a number that turns into infinity is not.
    static T decode(const Value& value) {
        double wide = 0;
        if (!devsbridge_value_double(value.native(), &wide) ||
            (std::isfinite(wide) && std::abs(wide) > std::numeric_limits<T>::max())) {
            throw ModelError(std::string("it is not a number that a ") + name + " holds");
        }
        return static_cast<T>(wide);
    }
};

template <>
struct Codec<std::string> {
    static constexpr Type type = Type::string;
    static constexpr const char* name = "std::string";
    static Value encode(const std::string& text) { return detail::with_data(type, text.data(), text.size()); }
    static std::string decode(const Value& value) {
        return std::string(detail::data_of(value, type, "it is not a string"));
    }
};

template <>
struct Codec<Bytes> {
    static constexpr Type type = Type::bytes;
    static constexpr const char* name = "Bytes";
    static Value encode(const Bytes& bytes) { return detail::with_data(type, bytes.data(), bytes.size()); }
    static Bytes decode(const Value& value) {
        const std::string_view data = detail::data_of(value, type, "it is not bytes");
        const auto* first = reinterpret_cast<const std::byte*>(data.data());
        return {first, first + data.size()};
    }
};

template <>
struct Codec<Json> {
    static constexpr Type type = Type::json;
    static constexpr const char* name = "Json";
    static Value encode(const Json& json) { return detail::with_data(type, json.text.data(), json.text.size()); }
    static Json decode(const Value& value) {
        return {value.type() == type ? std::string(detail::data_of(value, type, "")) : value.text()};
    }
};

/// Empty is undefined, which may arrive on a port of any type.
template <class T>
struct Codec<std::optional<T>> {
    static constexpr Type type = Codec<T>::type;
    static constexpr const char* name = Codec<T>::name;
    static Value encode(const std::optional<T>& value) { return value ? Codec<T>::encode(*value) : Value(); }
    static std::optional<T> decode(const Value& value) {
        return value.defined() ? std::optional<T>(value.as<T>()) : std::nullopt;
    }
};

template <class T>
struct Codec<std::vector<T>> {
    static constexpr Type type = Type::json;
    static constexpr const char* name = "std::vector";

    static Value encode(const std::vector<T>& items) {
        std::vector<Value> values;
        values.reserve(items.size());
        for (const auto& item : items) {
            values.push_back(Codec<T>::encode(item));
        }
        return Value::array(values);
    }

    static std::vector<T> decode(const Value& value) {
        std::vector<T> items;
        for (const Value& item : value.items()) {
            try {
                items.push_back(item.as<T>());
            } catch (const std::exception& error) {
                throw ModelError("at item " + std::to_string(items.size()) + ", " + error.what());
            }
        }
        return items;
    }
};

}  // namespace devsbridge

#endif
