// A window: a tree with some branches cut out, and the task of feeding what they fed.
#pragma once

#include "core/random.hpp"
#include "joint/connect.hpp"
#include "joint/placement.hpp"

namespace cvsap::joint {

using Flags = std::vector<char>;

// What is left when the flagged points lose their parents, without the paths that feed nothing.
// The part with the root comes first. `loose` gets the top of each other part.
inline Tree cut_apart(const Tree &tree, const Flags &is_cut, Ints &loose) {
    const int size = tree.size();
    Ints children(size), place(size, kNone);
    Flags is_fed(size, true);
    const auto is_needed = [&](int index) {
        return children[index] || tree[index].terminal != kNone;
    };
    for (int index = size - 1; index > 0; --index)
        if (is_needed(index) && !is_cut[index]) ++children[tree[index].parent];
    for (int index = 1; index < size; ++index)
        is_fed[index] = !is_cut[index] && is_fed[tree[index].parent];
    Tree forest{tree[0]};
    place[0] = 0;
    loose.clear();
    for (bool fed : {true, false})
        for (int index = 1; index < size; ++index) {
            if (is_fed[index] != fed || !is_needed(index)) continue;
            Point point = tree[index];
            point.parent = is_cut[index] ? kNone : place[point.parent];
            if (point.parent == kNone) {
                if (children[index] == 1) continue;
                point.arc = kNone;
                loose.push_back(forest.size());
            }
            place[index] = forest.size();
            forest.push_back(point);
        }
    return forest;
}

// Cuts branches near `centre` for as long as at most `most` parts come loose.
inline Flags cuts_near(const Request &request, const Tree &tree, int centre, int most,
                       Random &random) {
    Flags is_cut(tree.size());
    if (!most || request.local_node[centre] == kNone) return is_cut;
    const Graph &graph = request.graph;
    Ints at(tree.size()), loose, frontier{request.local_node[centre]};
    for (size_t index = 0; index < tree.size(); ++index)
        at[index] =
            tree[index].parent == kNone ? 0 : request.local_node[tree[tree[index].parent].node];
    const Groups leaving(graph.node_count, at);
    Flags is_seen(graph.node_count);
    is_seen[frontier[0]] = true;
    for (size_t done = 0; done < frontier.size(); ++done) {
        std::swap(frontier[done], frontier[done + random.below(frontier.size() - done)]);
        const int node = frontier[done];
        for (int index : leaving[node]) {
            if (!index || random.below(8) == 0) continue;
            is_cut[index] = true;
            cut_apart(tree, is_cut, loose);
            if (int(loose.size()) > most) return is_cut[index] = false, is_cut;
        }
        const auto visit = [&](int next) {
            if (!is_seen[next]) is_seen[next] = true, frontier.push_back(next);
        };
        for (int arc : graph.out[node]) visit(graph.head[arc]);
        for (int arc : graph.in[node]) visit(graph.tail[arc]);
    }
    return is_cut;
}

// What one more path or child costs. Arcs and nodes are those of the request's own graph.
struct Weights {
    Reals arc, opening, child;
    std::vector<Reals> terminal_arc;  // What a paired terminal pays besides; empty for others.
};

class Window {
public:
    // `missing` are terminals that the tree does not serve yet, and now should.
    Window(const Request &request, const Tree &tree, const Flags &is_cut, const Ints &missing)
        : request_(request), forest(cut_apart(tree, is_cut, loose_)) {
        for (int terminal : missing) {
            loose_.push_back(forest.size());
            forest.push_back({request.terminals[terminal], kNone, kNone, terminal});
        }
        fed_count_ = loose_.empty() ? forest.size() : loose_[0];
        item_of_.assign(forest.size(), kNone);
        for (size_t item = 0; item < loose_.size(); ++item) item_of_[loose_[item]] = item;
        for (size_t index = fed_count_; index < forest.size(); ++index)
            if (forest[index].parent != kNone) item_of_[index] = item_of_[forest[index].parent];
    }
    // The whole tree.
    explicit Window(const Request &request)
        : Window(request, {{request.root, kNone, kNone, kNone}}, {false}, all_terminals(request)) {}

    Task task(const Weights &weights) {
        Task task;
        task.weight = weights.arc;
        const Ints children = child_counts(forest);
        Reals delay(forest.size());
        for (int top : loose_) task.items.push_back({local(top), 0, {}});
        for (size_t index = 1; index < forest.size(); ++index) {
            const Point &point = forest[index];
            if (point.parent != kNone) delay[index] = delay[point.parent];
            if (point.arc != kNone) delay[index] += request_.delay[request_.local_arc[point.arc]];
            if (item_of_[index] != kNone && point.terminal != kNone)
                add_terminal(task.items[item_of_[index]], delay[index], weights, point.terminal);
        }
        set_forks(task, weights, children);
        add_sources(task, weights, children, delay);
        return task;
    }

    // The tree with the connector's answer to `task`.
    Tree filled(const Connector &connector) const {
        Tree tree(forest.begin(), forest.begin() + fed_count_);
        Ints place(forest.size());
        std::vector<std::pair<int, int>> open;
        for (const auto &feed : connector.feeds)
            open.push_back({feed.label, source_points_[feed.source]});
        while (!open.empty()) {
            const auto [index, point] = open.back();
            open.pop_back();
            const Label &label = connector.labels[index];
            if (label.arc == kItem) {
                place[loose_[label.first]] = point;
            } else if (label.arc == kJoin) {
                for (int part : {label.first, label.second})
                    if (part != kNone) open.push_back({part, point});
            } else {
                open.push_back({label.first, tree.size()});
                const int node = request_.nodes[request_.graph.head[label.arc]];
                tree.push_back({node, request_.arcs[label.arc], point, kNone});
            }
        }
        for (size_t index = fed_count_; index < forest.size(); ++index) {
            Point point = forest[index];
            if (point.parent == kNone && point.terminal == kNone) continue;
            point.parent = place[point.parent == kNone ? index : point.parent];
            place[index] = tree.size();
            tree.push_back(point);
        }
        return tree;
    }

private:
    static Ints all_terminals(const Request &request) {
        Ints terminals(request.terminal_count());
        std::iota(terminals.begin(), terminals.end(), 0);
        return terminals;
    }
    int local(int point) const { return request_.local_node[forest[point].node]; }

    static void add_terminal(Item &item, double delay, const Weights &weights, int terminal) {
        item.depth = std::max(item.depth, delay);
        if (weights.terminal_arc.empty()) return;
        const Reals &extra = weights.terminal_arc[terminal];
        item.surcharge.resize(std::max(item.surcharge.size(), extra.size()));
        for (size_t arc = 0; arc < extra.size(); ++arc) item.surcharge[arc] += extra[arc];
    }

    void set_forks(Task &task, const Weights &weights, const Ints &children) const {
        for (size_t node = 0; node < request_.nodes.size(); ++node) {
            const int capacity = request_.site_capacity[request_.nodes[node]];
            task.forks.push_back(
                {capacity, weights.opening[node], weights.child[node], true, kNone});
        }
        task.forks[0] = {std::max(request_.root_capacity - children[0], 0), 0, 0, false, kNone};
        for (size_t index = 1; index < forest.size(); ++index) {
            if (children[index] < 2) continue;
            // An active site takes more children only where the tree feeds it, or will.
            const bool is_top = forest[index].parent == kNone;
            Fork &fork = task.forks[local(index)];
            fork.capacity =
                is_top || index < fed_count_ ? fork.capacity - children[index] + is_top : 0;
            fork = {std::max(fork.capacity, 0), 0, fork.per_child, is_top, item_of_[index]};
        }
    }

    void add_sources(Task &task, const Weights &weights, const Ints &children, const Reals &delay) {
        std::vector<Reals> surcharge(fed_count_, Reals(request_.is_paired ? loose_.size() : 0));
        source_points_.clear();
        for (size_t index = 0; index < fed_count_; ++index) {
            if (forest[index].terminal != kNone) continue;
            for (size_t item = 0; index && item < surcharge[index].size(); ++item) {
                const Reals &extra = task.items[item].surcharge;
                surcharge[index][item] =
                    surcharge[forest[index].parent][item] +
                    (extra.empty() ? 0 : extra[request_.local_arc[forest[index].arc]]);
            }
            const int node = local(index);
            const Fork &fork = task.forks[node];
            const bool is_active = !index || children[index] > 1;
            if (!fork.capacity || (!is_active && (!fork.opens || fork.owner != kNone))) continue;
            const double cost = is_active ? 0 : weights.opening[node] + weights.child[node];
            task.sources.push_back(
                {node, fork.capacity - !is_active, cost, delay[index], surcharge[index]});
            source_points_.push_back(index);
        }
    }

    const Request &request_;
    Ints loose_, item_of_, source_points_;
    size_t fed_count_;

public:
    Tree forest;
};

}  // namespace cvsap::joint
