// Connectivity cuts for the model on virtual arcs: few of them, and each with few arcs.
#pragma once

#include <map>

#include "core/max_flow.hpp"

namespace cvsap {

struct SourceSet {
    int source;
    Ints nodes;
    double score;
};

// An LP solution leaves most sites idle. Either side of a cut may have them at no cost to its
// violation, and the LP cannot dodge the cut through those that are inside.
class IdleNodes {
public:
    IdleNodes(const Graph &graph, const Graph &support, int root)
        : graph_(graph),
          idle_(graph.node_count),
          inside_(graph.node_count, false),
          pull_(graph.node_count, 0) {
        for (int node = 0; node < graph.node_count; ++node)
            idle_[node] = node != root && support.in[node].size() + support.out[node].size() == 0;
    }

    // Takes in those that lower the number of arcs leaving the set.
    void absorb_into(Ints &set) {
        for (int node : set) inside_[node] = true;
        for (size_t done = 0; done < set.size();) {
            candidates_.clear();
            for (; done < set.size(); ++done)
                for (int arc : graph_.out[set[done]]) {
                    const int next = graph_.head[arc];
                    if (!idle_[next] || inside_[next]) continue;
                    if (pull_[next]++ == 0) touched_.push_back(next);
                    candidates_.push_back(next);
                }
            std::sort(candidates_.begin(), candidates_.end());
            candidates_.erase(std::unique(candidates_.begin(), candidates_.end()),
                              candidates_.end());
            for (int node : candidates_)
                if (pull_[node] > push(node)) inside_[node] = true, set.push_back(node);
        }
        for (int node : set) inside_[node] = false;
        for (int node : touched_) pull_[node] = 0;
        touched_.clear();
    }

private:
    // Arcs to idle nodes that the set also reaches do not count: those may end up inside too.
    int push(int node) const {
        const Span arcs = graph_.out[node];
        return std::count_if(arcs.begin(), arcs.end(), [&](int arc) {
            return !inside_[graph_.head[arc]] && pull_[graph_.head[arc]] == 0;
        });
    }

    const Graph &graph_;
    std::vector<char> idle_, inside_;
    Ints pull_, candidates_, touched_;
};

inline Graph support_of(const Graph &graph) {
    Ints tails, heads;
    Reals values;
    for (int arc = 0; arc < graph.arc_count(); ++arc) {
        if (graph.weight[arc] <= 1e-6) continue;
        tails.push_back(graph.tail[arc]);
        heads.push_back(graph.head[arc]);
        values.push_back(graph.weight[arc]);
    }
    return Graph(graph.node_count, tails, heads, values);
}

// The smallest and the largest minimum cut of each source that falls short of its demand. Of the
// cuts that differ only in their source, the best few are kept.
inline std::vector<SourceSet> connectivity_cuts(const Graph &graph, int sink, Span sources,
                                                const double *demands, const Limit &limit) {
    constexpr size_t kVariants = 2;
    const Graph support = support_of(graph);
    MaxFlow flow(support, sink);
    IdleNodes idle(graph, support, sink);
    std::map<Ints, std::vector<SourceSet>> by_core;
    const auto is_leaf = [&](int node) { return support.in[node].size() == 0; };
    const auto record = [&](int source, Ints nodes, double violation) {
        nodes.erase(std::remove_if(nodes.begin(), nodes.end(), is_leaf), nodes.end());
        std::sort(nodes.begin(), nodes.end());
        auto &rivals = by_core[nodes];
        if (!rivals.empty() && rivals.back().source == source) return;
        if (is_leaf(source)) nodes.push_back(source);
        int leaving = 0;
        if (graph.in[source].size() == 0)
            for (int arc : graph.out[source])
                leaving += !std::binary_search(nodes.begin(), nodes.end() - 1, graph.head[arc]);
        rivals.push_back({source, std::move(nodes), violation - 1e-3 * leaving});
    };
    for (int index = 0; index < sources.size() && (by_core.empty() || !limit.reached()); ++index) {
        flow.clear();
        const double violation = demands[index] - flow.send(sources[index], demands[index]);
        if (violation < 1e-9) continue;
        record(sources[index], flow.source_side(), violation);
        const std::vector<char> outside = flow.sink_side();
        Ints rest;
        for (int node = 0; node < graph.node_count; ++node)
            if (!outside[node]) rest.push_back(node);
        record(sources[index], rest, violation);
    }

    std::vector<SourceSet> cuts;
    for (auto &[core, rivals] : by_core) {
        std::stable_sort(rivals.begin(), rivals.end(), [](const auto &one, const auto &other) {
            return one.score > other.score;
        });
        rivals.resize(std::min(rivals.size(), kVariants));
        for (SourceSet &cut : rivals) {
            idle.absorb_into(cut.nodes);
            cuts.push_back(std::move(cut));
        }
    }
    return cuts;
}

}  // namespace cvsap
