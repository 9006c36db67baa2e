// Rows that a part's LP solution breaks, and that every tree without idle sites respects.
#pragma once

#include "general/exact/capacity_cuts.hpp"
#include "general/exact/connectivity_cuts.hpp"
#include "general/exact/flow_model.hpp"

namespace cvsap::flow {

class Separation {
public:
    Separation(const FlowModel &model, Part &part)
        : model_(model),
          network_(model.network),
          part_(part),
          graph_(solution(part)),
          support_(support_of(graph_)) {
        for (size_t index = network_.root; index < part.rows.size(); ++index) {
            Row &row = part.rows[index];
            row.idle_rounds = row.dual > 0 || row.is_lasting ? 0 : row.idle_rounds + 1;
        }
        constexpr int kPatience = 2;
        erase_where(part.rows, [&](const Row &row) { return row.idle_rounds > kPatience; });
        for (const Row &row : part.rows) known_.insert(fingerprint(*row.rule));
    }

    // A pool carries no more than its capacity, and a site that is partly open gets that part.
    void add_link_rows() {
        std::map<std::pair<int, int>, double> loads;
        for (const Column &column : part_.columns)
            if (column.value > 0)
                for (int arc : column.path) {
                    const int pool = network_.pool[arc];
                    loads[{pool, kNone}] += column.value;
                    if (network_.pool_capacity[pool] < network_.capacity[column.hub] &&
                        column.hub != network_.root)
                        loads[{pool, column.hub}] += column.value;
                }
        for (const auto &[place, load] : loads) {
            const auto [pool, hub] = place;
            const double most = network_.pool_capacity[pool];
            if (hub == kNone && load > most + 1e-3) add({{}, -1, kNone, pool, {}, -most});
            if (hub != kNone && load > most * part_.in_use[hub] + kLeastViolation)
                add({{}, -1, hub, pool, {{hub, most}}, 0});
        }
    }

    // A site has two children, and two members are not each other's parents.
    void add_degree_rows() {
        for (int site = network_.terminal_count; site < network_.root; ++site) {
            double children = 0;
            std::map<int, double> joined;
            for (int arc : support_.in[site])
                children += support_.weight[arc],
                    joined[support_.tail[arc]] += support_.weight[arc];
            for (int arc : support_.out[site]) joined[support_.head[arc]] += support_.weight[arc];
            if (children < 2 * part_.in_use[site] - kLeastViolation)
                add({{}, 1, site, kNone, {{site, -2}}, 0});
            for (const auto &[other, share] : joined)
                if (other != network_.root && share > part_.in_use[site] + kLeastViolation)
                    add(connectivity(other, {std::min(site, other), std::max(site, other)}));
        }
    }

    void add_connectivity_rows(const Limit &limit) {
        Ints sources;
        Reals demands;
        for (int site = network_.terminal_count; site < network_.root; ++site)
            if (part_.in_use[site] > 0.1)
                sources.push_back(site), demands.push_back(part_.in_use[site] - 0.05);
        // A terminal with one parent is as well connected as that parent.
        const auto is_whole = [&](int arc) { return support_.weight[arc] > 0.98; };
        for (int terminal = 0; terminal < network_.terminal_count; ++terminal) {
            const Span arcs = support_.out[terminal];
            if (model_.supply[terminal] == 0 && std::none_of(arcs.begin(), arcs.end(), is_whole))
                sources.push_back(terminal), demands.push_back(0.95);
        }
        for (SourceSet &cut :
             connectivity_cuts(graph_, network_.root, span_of(sources), demands.data(), limit))
            add(connectivity(cut.source, std::move(cut.nodes)));
    }

    // Rounding is by the capacities that the sites in use mostly have.
    void add_capacity_rows(Random &random, const Limit &limit) {
        Ints absorbs = network_.capacity;
        std::map<int, double> use;
        double total = 0;
        for (int site = network_.terminal_count; site < network_.root; ++site) {
            absorbs[site] = std::max(absorbs[site] - 1, 0);
            if (absorbs[site] < 2 || absorbs[site] > kLargestDivisor) continue;
            use[absorbs[site]] += part_.in_use[site];
            total += part_.in_use[site];
        }
        IdleNodes idle(graph_, support_, network_.root);
        for (const auto &[divisor, share] : use) {
            if (share <= std::max(total / 5, kLeastViolation)) continue;
            CapacityCutSearch search(support_, network_.terminal_count, absorbs.data(), divisor);
            for (Ints &set : search.run(kLeastRoundedViolation, random, limit)) {
                idle.absorb_into(set);
                add(rounded(std::move(set), absorbs, divisor));
            }
        }
    }

private:
    static constexpr double kLeastViolation = 0.02;
    static constexpr double kLeastRoundedViolation = 0.05;
    static constexpr double kNoise = 1e-3;
    static constexpr int kLargestDivisor = 64;

    Graph solution(const Part &part) const {
        Ints members, hubs;
        Reals values;
        for (const Column &column : part.columns) {
            members.push_back(column.member);
            hubs.push_back(column.hub);
            values.push_back(column.value > kNoise ? column.value : 0);
        }
        return Graph(network_.member_count(), members, hubs, values);
    }

    Rule connectivity(int source, Ints set) const {
        if (!network_.is_site(source)) return {std::move(set), 0, kNone, kNone, {}, 1};
        return {std::move(set), 0, kNone, kNone, {{source, -1}}, 0};
    }

    // Each terminal of the set emits a stream, and an open site takes at most `absorbs` away. The
    // root takes its capacity; without it, one stream leaves anyway. This is that count after
    // mixed-integer rounding.
    Rule rounded(Ints set, const Ints &absorbs, int divisor) const {
        const bool rooted = std::count(set.begin(), set.end(), network_.root);
        int demand = rooted ? -absorbs[network_.root] : -1;
        for (int member : set) demand += member < network_.terminal_count;
        const int rest = demand % divisor;
        Rule rule{std::move(set), 0,  kNone,
                  kNone,          {}, double(rest * (demand / divisor + 1) + !rooted)};
        for (int site : rule.set)
            if (network_.is_site(site))
                rule.terms.push_back({site, double(rest * (absorbs[site] / divisor) +
                                                   std::min(rest, absorbs[site] % divisor))});
        return rule;
    }

    // Two rules that share it by chance only cost the second its place.
    static uint64_t fingerprint(const Rule &rule) {
        const auto mixed = [](uint64_t value) { return uint64_t(Random(value).unit() * 0x1p53); };
        uint64_t print =
            mixed((uint64_t(rule.hub) << 32) + rule.pool * 4 + rule.sign) + int64_t(rule.least);
        for (int member : rule.set) print += mixed(member);
        for (const Term &term : rule.terms) print += 3 * mixed(term.site);
        return print;
    }

    void add(Rule rule) {
        if (known_.insert(fingerprint(rule)).second) part_.add_row(std::move(rule));
    }

    const FlowModel &model_;
    const Network &network_;
    Part &part_;
    const Graph graph_, support_;
    std::set<uint64_t> known_;
};

}  // namespace cvsap::flow
