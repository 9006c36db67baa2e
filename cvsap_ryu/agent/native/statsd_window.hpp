// Merging StatsD lines, so that a collector ends up as if it had seen them all.
#pragma once

#include <unordered_map>

#include "statsd_series.hpp"

namespace agent::statsd {

class Window final : public Function {
public:
    Window(size_t most_series, size_t most_bytes)
        : most_series_(most_series), most_bytes_(most_bytes) {}

    bool receive(Text data, Source, double) override {
        const bool is_text = is_utf8(data);
        counts[malformed] += !is_text;
        while (!data.empty()) {
            Text line = take_until(data, '\n');
            data.remove_prefix(!data.empty());
            if (!is_text && !is_utf8(line)) {
                // These travel apart, as some collectors drop a whole datagram that is not UTF-8.
                pack(binary_, line);
                continue;
            }
            if (!line.empty() && line.back() == '\r') line.remove_suffix(1);
            if (!line.empty() && !merge(line)) pass_on(line);
            if (table_.all.size() >= most_series_ || table_.text_bytes() >= most_bytes_) {
                counts[evicted] += uint32_t(table_.all.size());
                flush(never);
            }
        }
        send(binary_);
        return true;
    }

    void flush(double) override {
        std::vector<uint32_t> gauges;
        for (uint32_t index = 0; index < table_.all.size(); ++index) {
            if (table_.all[index].kind == Kind::counter) write(table_.all[index]);
            if (table_.all[index].changed) gauges.push_back(index);
        }
        write_gauges(gauges);
        for (const Series& series : table_.all)
            if (series.kind == Kind::set) write(series);
        table_.clear();
        gauges_by_name_.clear();
        send(datagram_);
    }

private:
    // Two lines of this length and a long number still fit one datagram, as a negative gauge needs.
    static constexpr size_t longest_merged = 600;

    bool merge(Text text) {
        const auto line = text.size() <= longest_merged ? parse_line(text) : std::nullopt;
        if (!line) return false;
        switch (line->kind) {
        case Kind::counter:
            return merge_counter(*line);
        case Kind::gauge:
            return merge_gauge(*line);
        case Kind::set:
            table_.find_or_add(Kind::set, text.substr(0, line->name.size() + 1 + line->values.size()),
                               line->fields);
            return true;
        default:  // percentiles need every sample, so timers only share datagrams
            pack(datagram_, text);
            return true;
        }
    }

    // Calls `use` with the text and the number of each value, until one is refused.
    template <class Use>
    static bool each_value(Text values, Use use) {
        for (;; values.remove_prefix(1)) {
            const Text text = take_until(values, ':');
            const auto number = decimal::parse(text);
            if (!number || !use(text, *number)) return false;
            if (values.empty()) return true;
        }
    }

    bool merge_counter(const Line& line) {
        decimal::Number sum = 0;
        if (!each_value(line.values, [&](Text, auto value) { return decimal::add(sum, value); }))
            return false;
        const auto amount = line.share == decimal::one ? sum : decimal::divide(sum, line.share);
        return amount &&
               decimal::add(table_.find_or_add(Kind::counter, line.name, line.fields).value, *amount);
    }

    bool merge_gauge(const Line& line) {
        decimal::Number level = 0;
        bool is_set = false;
        const bool is_sound = each_value(line.values, [&](Text text, auto value) {
            if (decimal::is_signed(text)) {
                // To DogStatsD this is a level and to StatsD a delta. Unmerged, it suits both.
                return !line.is_dogstatsd && decimal::add(level, value);
            }
            level = value;
            return is_set = true;
        });
        if (!is_sound) return false;
        Series& gauge = table_.find_or_add(Kind::gauge, line.name, line.fields);
        if (is_set) {
            gauge.value = level;
            gauge.was_set = true;
        } else if (!decimal::add(gauge.value, level)) {
            return false;
        }
        if (!gauge.changed)
            gauges_by_name_[table_.hash_of(line.name)].push_back(uint32_t(&gauge - &table_.all[0]));
        gauge.changed = ++changes_;
        return true;
    }

    void pass_on(Text line) {
        ++counts[passed_on];
        // The collector may read it as a gauge, so it must not overtake earlier values.
        if (auto held = gauges_by_name_.extract(table_.hash_of(line.substr(0, line.find(':')))))
            write_gauges(held.mapped());
        pack(datagram_, line);
    }

    // In the order of their last changes, since a collector may take several for one series.
    void write_gauges(std::vector<uint32_t>& gauges) {
        auto& all = table_.all;
        std::sort(gauges.begin(), gauges.end(),
                  [&](uint32_t a, uint32_t b) { return all[a].changed < all[b].changed; });
        for (const uint32_t index : gauges) {
            Series& gauge = all[index];
            write(gauge);
            gauge.value = gauge.changed = gauge.was_set = false;
        }
    }

    void write(const Series& series) {
        const Text name = table_.name_of(series), fields = table_.fields_of(series);
        lines_.clear();
        // A sign marks a delta, so a gauge is set below zero by way of zero.
        if (series.was_set && series.value < 0)
            lines_.append(name).append(":0|g").append(fields).append("\n");
        lines_ += name;
        if (series.kind != Kind::set) {
            lines_ += series.kind == Kind::gauge && !series.was_set && series.value >= 0 ? ":+" : ":";
            decimal::append(lines_, series.value);
        }
        lines_.append({'|', char(series.kind)}).append(fields);
        pack(datagram_, lines_);
    }

    void pack(std::string& datagram, Text lines) {
        if (datagram.size() + 1 + lines.size() > payload) send(datagram);
        if (!datagram.empty()) datagram += '\n';
        datagram += lines;
    }

    void send(std::string& datagram) {
        if (!datagram.empty()) output.add(datagram);
        datagram.clear();
    }

    const size_t most_series_, most_bytes_;
    SeriesTable table_;
    std::unordered_map<uint64_t, std::vector<uint32_t>> gauges_by_name_;
    uint64_t changes_ = 0;
    std::string datagram_, binary_, lines_;
};

}  // namespace agent::statsd
