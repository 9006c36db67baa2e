// Tests that shrink a symmetric problem by showing that another tree is as good. They are those
// of Duin and Volgenant, in the forms of Polzin and Daneshmand. Each keeps an optimal tree.
#pragma once

#include "steiner/reductions/bottlenecks.hpp"
#include "steiner/reductions/degree_tests.hpp"
#include "steiner/reductions/directed.hpp"

namespace cvsap::steiner {

// The problem on the arcs that are kept, after the quickest tests.
inline Problem restricted(const Problem &problem, const Flags &kept) {
    if (problem.symmetric) return EdgeEditor(problem, kept).finish();
    ArcEditor editor(problem);
    for (int arc = 0; arc < problem.graph.arc_count(); ++arc)
        if (!kept[arc]) editor.remove(arc);
    return editor.finish();
}

// No test here lengthens a bottleneck distance, so those found at the start hold throughout.
class ExchangeTests {
public:
    // Each can be tried alone, so that none hides another's fault.
    enum Rule { kBottlenecks = 1, kShortLinks = 2, kLongEdges = 4, kNearest = 8, kBypass = 16 };

    explicit ExchangeTests(const Problem &problem, int rules = ~0)
        : problem_(problem),
          rules_(rules),
          bottlenecks_(problem),
          editor_(problem, short_arcs()),
          longest_(problem.graph.node_count, kInfinity),
          stretch_(longest_.size()) {}

    Problem run(const Limit &limit) {
        if (rules_ & kShortLinks) contract_short_links();
        const auto goes_on = [&](int turn) {
            return !editor_.is_solved() && (turn % 64 || !limit.reached());
        };
        for (int edge = 0; edge < int(editor_.edges.size()) && goes_on(edge); ++edge)
            if (rules_ & kLongEdges && editor_.edges[edge].alive) remove_if_long(edge);
        for (int node = 0; node < int(editor_.at.size()) && goes_on(node); ++node) {
            editor_.test_degrees();
            const bool is_terminal = editor_.is_terminal[node];
            if (rules_ & kNearest && is_terminal) contract_nearest(node);
            if (rules_ & kBypass && !is_terminal) bypass_if_no_fork(node);
        }
        return editor_.finish();
    }

private:
    static constexpr int kSearchEdges = 80, kMostBypassed = 5;

    Flags short_arcs() const {
        const Graph &graph = problem_.graph;
        Flags kept(graph.arc_count(), !(rules_ & kBottlenecks));
        for (int arc = 0; arc < graph.arc_count(); arc += 2)
            kept[arc] = bottlenecks_.between(graph.tail[arc], graph.head[arc]) >= graph.weight[arc];
        return kept;
    }

    // A tree must leave each terminal's region. It takes the cheapest way out, if any other edge
    // out costs as much as the whole path to the next terminal.
    void contract_short_links() {
        const int count = problem_.terminal_count();
        const auto &near = bottlenecks_.near;
        Ints cheapest(count, kNone);
        Reals second(count, kInfinity);
        for (int edge = 0; edge < int(editor_.edges.size()); ++edge) {
            const EdgeEditor::Edge &link = editor_.edges[edge];
            if (!link.alive || near[link.ends[0]][0].terminal == near[link.ends[1]][0].terminal)
                continue;
            for (int end : link.ends) {
                const int region = near[end][0].terminal;
                int loser = edge;
                if (cheapest[region] == kNone || link.cost < editor_.edges[cheapest[region]].cost)
                    std::swap(loser, cheapest[region]);
                if (loser != kNone)
                    second[region] = std::min(second[region], editor_.edges[loser].cost);
            }
        }
        Flags changed(count, false);
        for (int region = 0; region < count; ++region) {
            if (cheapest[region] == kNone) continue;
            const EdgeEditor::Edge link = editor_.edges[cheapest[region]];
            const auto one = near[link.ends[0]][0], other = near[link.ends[1]][0];
            if (!link.alive || changed[one.terminal] || changed[other.terminal]) continue;
            if (one.distance + link.cost + other.distance > second[region]) continue;
            changed[one.terminal] = changed[other.terminal] = true;
            editor_.contract(cheapest[region]);
        }
    }

    // Finds walks from the node that avoid one edge and have no stretch above `most`. It stops
    // early, with true, at a node that `is_goal` accepts.
    template <class IsGoal>
    bool explore(int from, int avoided, double most, IsGoal is_goal) {
        for (int node : seen_) longest_[node] = kInfinity;
        seen_.assign(1, from);
        longest_[from] = stretch_[from] = 0;
        queue_.clear();
        queue_.push({0, from});
        for (int budget = kSearchEdges; !queue_.empty();) {
            const auto [longest, node] = queue_.top();
            queue_.pop();
            if (longest > longest_[node]) continue;
            const double before = editor_.is_terminal[node] ? 0 : stretch_[node];
            for (int edge : editor_.at[node]) {
                if (--budget < 0) return false;
                const int next = editor_.edges[edge].other(node);
                const double stretch = before + editor_.edges[edge].cost;
                const double worst = std::max(longest, stretch);
                if (edge == avoided || worst > most || worst >= longest_[next]) continue;
                if (is_goal(next)) return true;
                seen_.push_back(next);
                longest_[next] = worst, stretch_[next] = stretch;
                queue_.push({worst, next});
            }
        }
        return false;
    }

    void remove_if_long(int edge) {
        const EdgeEditor::Edge link = editor_.edges[edge];
        const int side = editor_.is_terminal[link.ends[0]], goal = link.ends[1 - side];
        if (explore(link.ends[side], edge, link.cost, [&](int node) { return node == goal; }))
            editor_.remove(edge);
    }

    // A terminal takes its cheapest edge, if that leads on to another terminal for no more than
    // its second edge costs.
    void contract_nearest(int node) {
        Ints &edges = editor_.at[node];
        if (edges.size() < 2) return;
        const auto cost = [&](int edge) { return editor_.edges[edge].cost; };
        std::partial_sort(edges.begin(), edges.begin() + 2, edges.end(),
                          [&](int one, int other) { return cost(one) < cost(other); });
        const int edge = edges[0], next = editor_.edges[edge].other(node);
        const auto is_other = [&](int found) {
            return found != node && editor_.is_terminal[found];
        };
        if (is_other(next) || explore(next, edge, cost(edges[1]) - cost(edge), is_other))
            editor_.contract(edge);
    }

    // If any three or more neighbours can be joined as cheaply without the node, it only needs
    // to pass streams on, and edges between its neighbours can do that.
    void bypass_if_no_fork(int node) {
        const int degree = editor_.at[node].size();
        if (degree < 3 || degree > kMostBypassed) return;
        const Ints edges = editor_.at[node];
        int ends[kMostBypassed];
        double cost[kMostBypassed], apart[kMostBypassed][kMostBypassed], total = 0;
        for (int at = 0; at < degree; ++at) {
            ends[at] = editor_.edges[edges[at]].other(node);
            total += cost[at] = editor_.edges[edges[at]].cost;
        }
        for (int one = 1; one < degree; ++one) {
            explore(ends[one], edges[one], total, [](int) { return false; });
            for (int other = 0; other < one; ++other)
                apart[one][other] = apart[other][one] =
                    std::min({longest_[ends[other]], cost[one] + cost[other],
                              bottlenecks_.between(ends[one], ends[other])});
        }
        for (int subset = (1 << degree) - 1; subset >= 7; --subset) {
            int members[kMostBypassed], count = 0;
            double star = 0;
            for (int at = 0; at < degree; ++at)
                if (subset >> at & 1) members[count++] = at, star += cost[at];
            const auto distance = [&](int one, int other) {
                return apart[members[one]][members[other]];
            };
            if (count > 2 && spanning_weight(count, distance) > star) return;
        }
        std::vector<std::pair<int, int>> needed;
        for (int one = 1; one < degree; ++one)
            for (int other = 0; other < one; ++other)
                if (apart[one][other] == cost[one] + cost[other]) needed.emplace_back(one, other);
        if (int(needed.size()) > degree + 1) return;
        for (const auto &[one, other] : needed) editor_.bridge(node, edges[one], edges[other]);
        editor_.isolate(node);
    }

    const Problem &problem_;
    const int rules_;
    Bottlenecks bottlenecks_;
    EdgeEditor editor_;
    Reals longest_, stretch_;
    Ints seen_;
    ReusedQueue queue_;
};

// Repeats the tests for as long as they pay.
inline void simplify(Problem &problem, const Limit &limit) {
    while (problem.symmetric && problem.terminal_count() > 1 && !limit.reached()) {
        const int before = problem.graph.arc_count();
        problem = ExchangeTests(problem).run(limit);
        if (problem.graph.arc_count() >= 0.97 * before) break;
    }
}

}  // namespace cvsap::steiner
