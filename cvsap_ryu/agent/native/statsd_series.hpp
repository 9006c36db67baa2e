// The series of one window, in the order in which they first came.
#pragma once

#include <cstring>
#include <random>

#include "statsd_line.hpp"

namespace agent::statsd {

struct Series {
    decimal::Number value;
    uint64_t hash;
    uint64_t changed;  // for a gauge, its place among all changes; 0 once it has left
    uint32_t text_at;
    uint16_t name_size, fields_size;
    Kind kind;
    bool was_set;  // the gauge holds a level, and not only a sum of deltas
};

// An open-addressed table, which finds a series by two pieces of a line without copying them.
class SeriesTable {
public:
    std::vector<Series> all;

    // For a set, the name includes the member. The reference lasts until the next call.
    Series& find_or_add(Kind kind, Text name, Text fields) {
        if (2 * all.size() >= slots_.size()) grow();
        const uint64_t hash = mix(fields, hash_of(name) + uint64_t(kind));
        size_t slot = first_slot(hash);
        for (; slots_[slot]; slot = next_slot(slot)) {
            Series& series = all[slots_[slot] - 1];
            if (series.hash == hash && series.kind == kind && name_of(series) == name &&
                fields_of(series) == fields)
                return series;
        }
        all.push_back({0, hash, 0, uint32_t(text_.size()), uint16_t(name.size()),
                       uint16_t(fields.size()), kind, false});
        text_.append(name).append(fields);
        slots_[slot] = uint32_t(all.size());
        return all.back();
    }

    Text name_of(const Series& s) const { return {text_.data() + s.text_at, s.name_size}; }
    Text fields_of(const Series& s) const {
        return {text_.data() + s.text_at + s.name_size, s.fields_size};
    }
    uint64_t hash_of(Text name) const { return mix(name, seed_); }
    size_t text_bytes() const { return text_.size(); }

    void clear() {
        all.clear();
        text_.clear();
        std::fill(slots_.begin(), slots_.end(), 0);
    }

private:
    uint64_t mix(Text text, uint64_t hash) const {
        auto stir = [&](uint64_t word) {
            const auto product = static_cast<unsigned __int128>(hash ^ word) * 0x9E3779B97F4A7C15u;
            hash = (uint64_t(product) ^ uint64_t(product >> 64)) + seed_;
        };
        uint64_t word = 0;
        if (text.size() < 8) {
            for (const char c : text) word = word << 8 | static_cast<unsigned char>(c);
            stir(word);
            return hash;
        }
        for (size_t at = 0; at < text.size(); at += 8) {
            std::memcpy(&word, text.data() + std::min(at, text.size() - 8), 8);
            stir(word);
        }
        return hash;
    }

    size_t first_slot(uint64_t hash) const { return hash & (slots_.size() - 1); }
    size_t next_slot(size_t slot) const { return first_slot(slot + 1); }

    void grow() {
        slots_.assign(std::max<size_t>(64, 2 * slots_.size()), 0);
        for (size_t index = 0; index < all.size(); ++index) {
            size_t slot = first_slot(all[index].hash);
            while (slots_[slot]) slot = next_slot(slot);
            slots_[slot] = uint32_t(index + 1);
        }
    }

    std::vector<uint32_t> slots_;  // one more than an index into `all`; 0 is free
    std::string text_;
    uint64_t seed_ = std::random_device()();  // so that no choice of names crowds one slot
};

}  // namespace agent::statsd
