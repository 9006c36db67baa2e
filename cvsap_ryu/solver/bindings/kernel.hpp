// A kernel is a C++ function that Python calls. It is declared once, here in C++:
//
//     CVSAP_KERNEL(name, (const Graph &graph, const Ints &sources), double, Reals) { ... }
//
// The types after the parameters are those of its results. `kernel("name")` in __init__.py reads
// the names and types from the library, and converts and checks every value by them. Numbers, Ints,
// Reals and Lists are copied. Any other class stays in C++, and Python gets a handle to it: return
// it as `Owned<T>`, and take it as `T &`, or as `T *` if None is allowed.
#pragma once

#include <cstdint>
#include <deque>
#include <memory>
#include <stdexcept>
#include <string>
#include <tuple>
#include <typeinfo>

#include "core/graph.hpp"

#define CVSAP_KERNEL(name, parameters, ...)                                  \
    static std::tuple<__VA_ARGS__> name##_kernel parameters;                 \
    extern "C" const cvsap::bindings::Declaration *cvsap_##name() {          \
        return cvsap::bindings::Binding<name##_kernel>::declare(#parameters); \
    }                                                                        \
    static std::tuple<__VA_ARGS__> name##_kernel parameters

namespace cvsap {

template <class T>
using Owned = std::unique_ptr<T>;

// A result that stays where it is until Python has copied it.
using RealsView = const Reals *;

namespace bindings {

// These four structs are mirrored in __init__.py. They go by pointer: by value, they arrive damaged
// once the registers run out.
struct Declaration {
    const char *parameters, *parameter_types, *result_types;
    void (*call)();
};

struct LimitView {
    const int *stop;
    double seconds;
};

// An array, a list of arrays, an object, or a number.
struct Value {
    const void *data;
    double number;  // For an array, its length.
};

struct Reply {
    const char *error_type, *error;  // Null unless the kernel threw.
    const Value *values;
};

// Holds a thread's last results until its next call.
struct Results {
    Reply reply;
    std::string error;
    std::vector<Value> values;
    std::deque<Ints> ints;
    std::deque<Reals> reals;
};

template <class T>
struct Type {
    static constexpr bool kIsNumber = std::is_arithmetic_v<T>;
    using Raw = std::conditional_t<kIsNumber, T, T *>;
    static std::string name() { return typeid(T).name(); }  // One letter for a number.
    static decltype(auto) read(Raw raw) {
        if constexpr (kIsNumber) return T(raw);
        else return *raw;
    }
    static void write(T number, Results &out) { out.values.push_back({nullptr, double(number)}); }
};

template <class T>
struct Type<T *> {
    using Raw = T *;
    static std::string name() { return "?" + Type<std::remove_const_t<T>>::name(); }
    static T *read(Raw raw) { return raw; }
};

template <class T>
struct Type<Owned<T>> {
    static std::string name() { return Type<T>::name(); }
    // The object, and the function that deletes it.
    static void write(Owned<T> object, Results &out) {
        void (*destroy)(T *) = [](T *gone) { delete gone; };
        out.values.push_back({reinterpret_cast<void *>(destroy), 0});
        out.values.push_back({object.release(), 0});
    }
};

template <class T>
struct Type<std::vector<T>> {
    using Raw = const Value *;
    static std::string name() { return "[" + Type<T>::name(); }
    static std::vector<T> read(Raw raw) {
        const T *first = static_cast<const T *>(raw->data);
        return {first, first + size_t(raw->number)};
    }
    static void write(std::vector<T> items, Results &out) {
        auto &kept = std::get<std::deque<std::vector<T>> &>(std::tie(out.ints, out.reals));
        kept.push_back(std::move(items));
        out.values.push_back({kept.back().data(), double(kept.back().size())});
    }
};

template <>
struct Type<RealsView> {
    static std::string name() { return Type<Reals>::name(); }
    static void write(RealsView items, Results &out) {
        out.values.push_back({items->data(), double(items->size())});
    }
};

// Lists travel as one array, with each list's length before it.
template <>
struct Type<Lists> {
    using Raw = const Value *;
    static std::string name() { return "[[i"; }
    static Lists read(Raw raw) {
        Lists lists;
        const int *at = static_cast<const int *>(raw->data), *end = at + size_t(raw->number);
        for (; at < end; at += 1 + *at) lists.emplace_back(at + 1, at + 1 + *at);
        return lists;
    }
    static void write(const Lists &lists, Results &out) {
        Ints flat;
        for (const Ints &list : lists) {
            flat.push_back(list.size());
            flat.insert(flat.end(), list.begin(), list.end());
        }
        Type<Ints>::write(std::move(flat), out);
    }
};

template <>
struct Type<Limit> {
    using Raw = const LimitView *;
    static std::string name() { return "limit"; }
    static Limit read(Raw raw) { return {raw->stop, raw->seconds}; }
};

template <auto kKernel>
struct Binding;

template <class... Outputs, class... Inputs, std::tuple<Outputs...> (*kKernel)(Inputs...)>
struct Binding<kKernel> {
    static const Declaration *declare(const char *parameters) {
        static const std::string inputs = ((Type<std::decay_t<Inputs>>::name() + " ") + ... + ""),
                                 outputs = ((Type<Outputs>::name() + " ") + ... + std::string());
        static const Declaration declaration{parameters, inputs.c_str(), outputs.c_str(),
                                             reinterpret_cast<void (*)()>(call)};
        return &declaration;
    }

    static const Reply *call(typename Type<std::decay_t<Inputs>>::Raw... raw) noexcept {
        thread_local Results out;
        try {
            out.values.clear(), out.ints.clear(), out.reals.clear();
            const auto write = [](Outputs &&...results) {
                (Type<Outputs>::write(std::move(results), out), ...);
            };
            std::apply(write, kKernel(Type<std::decay_t<Inputs>>::read(raw)...));
            out.reply = {nullptr, nullptr, out.values.data()};
        } catch (const std::bad_alloc &) {
            out.reply = {"bad_alloc", "out of memory", nullptr};
        } catch (const std::exception &error) {
            out.error = error.what();
            out.reply = {typeid(error).name(), out.error.c_str(), nullptr};
        }
        return &out.reply;
    }
};

}  // namespace bindings
}  // namespace cvsap
