// Reading one StatsD line: NAME:VALUES|KIND, then DogStatsD's fields.
#pragma once

#include "decimal.hpp"

namespace agent::statsd {

enum class Kind : char { counter = 'c', gauge = 'g', set = 's', sample = 'm' };

struct Line {
    Text name, values;
    Kind kind;
    decimal::Number share;  // the sample rate, where it was taken out of `fields`
    Text fields;            // from their first bar, exactly as they were sent
    bool is_dogstatsd;
};

inline bool starts(Text text, Text prefix) { return text.substr(0, prefix.size()) == prefix; }

// Removes from `text` all up to the first `mark`, and returns it. The mark stays.
inline Text take_until(Text& text, char mark, size_t from = 0) {
    const Text taken = text.substr(0, text.find(mark, from));
    text.remove_prefix(taken.size());
    return taken;
}

inline std::optional<Kind> parse_kind(Text field) {
    if (field == "|c" || field == "|g" || field == "|s") return Kind(field[1]);
    if (field == "|ms" || field == "|h" || field == "|d") return Kind::sample;
    return {};
}

// Nothing for events, service checks, timestamps and whatever else must not be merged.
inline std::optional<Line> parse_line(Text rest) {
    Text head = take_until(rest, '|');
    const Text name = take_until(head, ':');
    const auto kind = parse_kind(take_until(rest, '|', 1));
    if (name.empty() || head.size() < 2 || !kind || starts(name, "_e{")) return {};
    Line line{name, head.substr(1), *kind, decimal::one, rest, false};
    for (bool is_first = true; !rest.empty(); is_first = false) {
        const Text field = take_until(rest, '|', 1);
        if (starts(field, "|@")) {
            const auto share = decimal::parse_unsigned(field.substr(2));
            if (!share || *share == 0 || *share > decimal::one) return {};
            // Collectors disagree on a rate in any other place or form, so there it stays.
            const bool is_plain = field.find_first_of("eE") == Text::npos;
            if (is_first && is_plain && (rest.empty() || starts(rest, "|#"))) {
                line.share = *share;
                line.fields = rest;
            }
        } else if (starts(field, "|#") || starts(field, "|c:") || starts(field, "|e:") ||
                   starts(field, "|card:")) {
            line.is_dogstatsd = true;
        } else {
            return {};
        }
    }
    return line;
}

inline bool is_utf8(Text text) {
    unsigned char all_bits = 0;
    for (const char c : text) all_bits |= static_cast<unsigned char>(c);
    if (all_bits < 0x80) return true;
    for (size_t at = 0; at < text.size();) {
        const auto lead = static_cast<unsigned char>(text[at++]);
        if (lead < 0x80) continue;
        const size_t more = lead < 0xE0 ? 1 : lead < 0xF0 ? 2 : 3;
        if (lead < 0xC2 || lead > 0xF4 || text.size() - at < more) return false;
        uint32_t code = lead & (0x3Fu >> more);
        for (const size_t end = at + more; at < end; ++at) {
            if ((text[at] & 0xC0) != 0x80) return false;
            code = code << 6 | uint32_t(text[at] & 0x3F);
        }
        const uint32_t least = more == 1 ? 0x80 : more == 2 ? 0x800 : 0x10000;
        if (code < least || code > 0x10FFFF || (code >= 0xD800 && code < 0xE000)) return false;
    }
    return true;
}

}  // namespace agent::statsd
