// Exact decimal numbers with 18 places, up to about 1.7e20. Sums of them never round.
#pragma once

#include <algorithm>
#include <optional>

#include "function.hpp"

namespace agent::decimal {

using Number = __int128;
constexpr int places = 18;
constexpr Number one = 1'000'000'000'000'000'000;

inline bool is_digit(char c) { return c >= '0' && c <= '9'; }
inline bool is_signed(Text text) { return !text.empty() && (text[0] == '+' || text[0] == '-'); }

inline std::optional<int> parse_exponent(Text text) {
    const Text digits = text.substr(is_signed(text));
    if (digits.empty() || digits.size() > 2 || !std::all_of(digits.begin(), digits.end(), is_digit))
        return {};
    const int size = digits.size() == 1 ? digits[0] - '0' : 10 * (digits[0] - '0') + digits[1] - '0';
    return text[0] == '-' ? -size : size;
}

inline std::optional<Number> parse_unsigned(Text text) {
    size_t at = 0;
    uint64_t whole = 0;
    for (; at < text.size() && at < places && is_digit(text[at]); ++at)
        whole = 10 * whole + uint64_t(text[at] - '0');
    if (at && at == text.size()) return whole * one;

    Number value = whole;
    int shift = places;
    bool has_point = false, has_digits = at > 0;
    for (; at < text.size() && (text[at] | 0x20) != 'e'; ++at) {
        if (text[at] == '.' && !has_point) {
            has_point = true;
            continue;
        }
        if (!is_digit(text[at]) || __builtin_mul_overflow(value, 10, &value) ||
            __builtin_add_overflow(value, text[at] - '0', &value))
            return {};
        has_digits = true;
        shift -= has_point;
    }
    const auto exponent = at < text.size() ? parse_exponent(text.substr(at + 1)) : 0;
    if (!has_digits || !exponent) return {};
    for (shift += *exponent; shift > 0; --shift)
        if (__builtin_mul_overflow(value, 10, &value)) return {};
    for (; shift < 0; ++shift, value /= 10)
        if (value % 10) return {};
    return value;
}

// Nothing, unless the text is a number that fits exactly.
inline std::optional<Number> parse(Text text) {
    const auto size = parse_unsigned(text.substr(is_signed(text)));
    return size && text[0] == '-' ? -*size : size;
}

// False if the sum does not fit, and then `total` is unchanged.
inline bool add(Number& total, Number amount) {
    Number sum, opposite;
    if (__builtin_add_overflow(total, amount, &sum) || __builtin_sub_overflow(0, sum, &opposite))
        return false;
    total = sum;
    return true;
}

// The share is above 0 and at most 1. The quotient is cut off after its last place.
inline std::optional<Number> divide(Number amount, Number share) {
    Number quotient;
    if (__builtin_mul_overflow(amount / share, one, &quotient) ||
        !add(quotient, amount % share * one / share))
        return {};
    return quotient;
}

inline void append(std::string& text, Number value) {
    if (value < 0) {
        text += '-';
        value = -value;
    }
    char digits[48];
    char *const end = digits + sizeof digits, *first = end;
    auto prepend = [&](uint64_t part, int width) {
        for (; part || width > 0; part /= 10, --width) *--first = char('0' + part % 10);
    };
    const Number whole = value / one;
    if (uint64_t fraction = uint64_t(value - whole * one)) {
        int width = places;
        for (; fraction % 10 == 0; fraction /= 10) --width;
        prepend(fraction, width);
        *--first = '.';
    }
    if (whole < one) {
        prepend(uint64_t(whole), 1);
    } else {
        prepend(uint64_t(whole % one), places);
        prepend(uint64_t(whole / one), 1);
    }
    text.append(first, end);
}

}  // namespace agent::decimal
