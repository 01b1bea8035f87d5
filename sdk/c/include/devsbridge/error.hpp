// Exceptions on this side of the C interface, and error values on the other.
#ifndef DEVSBRIDGE_ERROR_HPP
#define DEVSBRIDGE_ERROR_HPP

#include <exception>
#include <memory>
#include <string>

#include "devsbridge/devsbridge.h"

namespace devsbridge {

/// Why a model cannot go on. A model may throw any other exception too.
class ModelError : public std::exception {
public:
    explicit ModelError(const std::string& message) : ModelError(devsbridge_error_new(message.c_str())) {}
    /// Takes over an error of the C interface.
    explicit ModelError(devsbridge_error* error) : error_(error, devsbridge_error_free) {}

    /// A fault in the experiment, not in the model. `field` is what to change: "model", "params" or "params.NAME".
    static ModelError invalid(const std::string& field, const std::string& message) {
        return ModelError(devsbridge_error_invalid(field.c_str(), message.c_str()));
    }

    const char* what() const noexcept override { return devsbridge_error_message(error_.get()); }
    const devsbridge_error* native() const noexcept { return error_.get(); }

private:
    std::shared_ptr<devsbridge_error> error_;
};

namespace detail {

inline void check(devsbridge_error* error) {
    if (error != nullptr) {
        throw ModelError(error);
    }
}

/// Runs the body of a callback, and keeps an exception from reaching the library.
template <class Body>
devsbridge_error* guard(const Body& body) noexcept {
    try {
        body();
        return nullptr;
    } catch (const ModelError& error) {
        return devsbridge_error_copy(error.native());
    } catch (const std::exception& error) {
        return devsbridge_error_new(error.what());
    } catch (const std::string& message) {
        return devsbridge_error_new(message.c_str());
    } catch (const char* message) {
        return devsbridge_error_new(message);
    } catch (...) {
        return devsbridge_error_new("the model threw an exception that is not a std::exception");
    }
}

}  // namespace detail
}  // namespace devsbridge

#endif
