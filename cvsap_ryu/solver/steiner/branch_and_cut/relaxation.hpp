// Branch and cut within the directed cut LP of one problem, a few steps at a time.
#pragma once

#include <map>

#include "steiner/branch_and_cut/cuts.hpp"
#include "steiner/tighten.hpp"

namespace cvsap::steiner {

class Relaxation {
public:
    Relaxation(Problem whole, double known_bound, const Context &context)
        : problem(std::move(whole)),
          values(problem.graph.arc_count(), 0),
          context_(context),
          lp_(problem.graph.weight, 0.2 * context.incumbent.margin / problem.graph.node_count,
              context.random),
          floors_(values),
          has_row_(problem.graph.node_count, false),
          bound_(known_bound) {
        const Graph &graph = problem.graph;
        for (int terminal : problem.terminals)
            if (terminal != problem.root())
                lp_.add({terms_of(graph.out[terminal], 1), 1, 1, terminal});
        int64_t room = kMostFirstEntries;
        const auto on_raise = [&](const Ints &set, const Ints &cut, double) {
            if (set.size() > 1 && (room -= cut.size()) > 0) lp_.add(cut_row(cut));
        };
        const Random order(context.random.below(1 << 30));
        use(dual_ascent(problem, problem.root(), order, context.limit, on_raise));
    }
    Relaxation(const Relaxation &) = delete;

    // Returns false when the problem is solved, or is better shrunk or split than kept.
    bool advance() {
        const Simplex::State state = lp_.run(kSteps, context_.limit);
        if (state == Simplex::State::kOpen && decisions_.empty() && ++unfinished_ % 8) return true;
        if (state == Simplex::State::kOptimal) round_values();
        const double reached =
            use(lp_.prove(state == Simplex::State::kInfeasible ? 1e4 * cutoff() : 0));
        if (bound_ > cutoff()) return take_next();
        if (state != Simplex::State::kOptimal) return state == Simplex::State::kOpen;
        if (share_left() < kRestartShare) return false;
        history_.push_back(reached);
        return (!is_tailing_off() && separate()) || branch();
    }

    // On the trees within the cutoff.
    double bound() const {
        return waiting_.empty() ? bound_ : std::min(bound_, waiting_.begin()->first);
    }

    Flags kept() const {
        Flags flags(problem.graph.arc_count());
        for (size_t arc = 0; arc < flags.size(); ++arc) flags[arc] = lp_.allows(arc);
        return flags;
    }

    double share_left() const {
        int count = 0;
        for (int arc = 0; arc < problem.graph.arc_count(); ++arc)
            count += lp_.allows(arc) || lp_.allows(arc ^ problem.symmetric);
        return double(count) / problem.graph.arc_count();
    }

    // The node that is no terminal and whose use is least clear, weighed by the cost around it.
    int least_clear_node() const {
        const Graph &graph = problem.graph;
        int chosen = kNone;
        double best = -kInfinity;
        for (int node = 0; node < graph.node_count; ++node) {
            if (problem.is_terminal[node]) continue;
            double around = 1;
            for (const Span &arcs : {graph.in[node], graph.out[node]})
                for (int arc : arcs) around += values[arc] * graph.weight[arc];
            const double used = sum_over(graph.out[node], values);
            const double score = std::min(used, 1 - used) * around / (used + 0.1);
            if (score > best) best = score, chosen = node;
        }
        return chosen;
    }

    const Problem problem;
    Reals values;

private:
    // A node, and whether the tree holds it.
    using Decisions = std::vector<std::pair<int, bool>>;
    static constexpr int kSteps = 200, kMostIdleRounds = 2, kMostFirstEntries = 1'000'000;
    // A smaller problem gains more from being shrunk after each decision than from keeping its LP.
    static constexpr int kLeastArcsToBranch = 300;
    static constexpr size_t kMostWaiting = 100'000;
    static constexpr double kCreep = 1e-5, kRestartShare = 0.4;

    double cutoff() const { return context_.incumbent.cutoff(); }

    // Returns the dual's bound. The sums here are of fractions, so they may be a little too high.
    double use(const Dual &dual) {
        constexpr double kSafe = 1 - 1e-13;
        const Reals bounds =
            decisions_.empty() ? bounds_with_arc(problem, problem.root(), dual) : Reals();
        for (int arc = 0; arc < problem.graph.arc_count(); ++arc) {
            if (decisions_.empty()) floors_[arc] = std::max(floors_[arc], bounds[arc] * kSafe);
            if (floors_[arc] > cutoff() && lp_.allows(arc)) lp_.forbid(arc);
        }
        const double reached = (problem.fixed_cost + dual.bound) * kSafe;
        bound_ = std::max(bound_, reached);
        return reached;
    }

    void round_values() {
        values = lp_.values();
        const auto is_whole = [](double value) { return value == 0 || value > 1 - kViolation; };
        if (!context_.uses_heuristics && !std::all_of(values.begin(), values.end(), is_whole))
            return;
        Reals weight = problem.graph.weight;
        for (size_t arc = 0; arc < weight.size(); ++arc) weight[arc] *= 1 - values[arc];
        context_.grow(problem, problem.root(), weight);
    }

    bool is_unclear(int node) const {
        return node != kNone && std::abs(sum_over(problem.graph.out[node], values) - 0.5) < 0.499;
    }

    bool is_tailing_off() const {
        const size_t rounds = decisions_.empty() ? 10 : 2;
        if (history_.size() <= rounds) return false;
        const double gain = history_.back() - history_[history_.size() - 1 - rounds];
        return gain < 0.03 * (cutoff() - history_.back()) && is_unclear(least_clear_node());
    }

    bool separate() {
        lp_.tidy(decisions_.empty() ? kMostIdleRounds : 4 * kMostIdleRounds);
        const int before = lp_.height();
        add_node_rows(problem, values, lp_);
        add_cut_rows(problem, values, kCreep, lp_, context_.random, context_.limit);
        if (lp_.height() == before)
            add_cut_rows(problem, values, 0, lp_, context_.random, context_.limit);
        return lp_.height() > before;
    }

    bool branch() {
        const int node = least_clear_node();
        if (!is_unclear(node) || problem.graph.arc_count() < kLeastArcsToBranch) return false;
        if (waiting_.size() > kMostWaiting) return false;
        if (!std::exchange(has_row_[node], true))
            lp_.add({terms_of(problem.graph.out[node], 1), 0, 1, node});
        decisions_.emplace_back(node, false);
        waiting_.emplace(bound_, decisions_);
        decisions_.back().second = true;
        enforce_decisions();
        return true;
    }

    bool take_next() {
        if (waiting_.empty() || waiting_.begin()->first > cutoff()) return false;
        bound_ = waiting_.begin()->first;
        decisions_ = std::move(waiting_.extract(waiting_.begin()).mapped());
        enforce_decisions();
        return true;
    }

    void enforce_decisions() {
        Flags least = problem.is_terminal, most(least.size(), true);
        for (const auto &[node, is_held] : decisions_) least[node] = most[node] = is_held;
        lp_.set_ranges(least, most);
        history_.clear();
    }

    Context context_;
    Simplex lp_;
    Reals floors_;  // For each arc, a bound on the trees that use it.
    Reals history_;
    Flags has_row_;
    Decisions decisions_;
    double bound_;  // Under these decisions.
    std::multimap<double, Decisions> waiting_;
    int unfinished_ = 0;
};

}  // namespace cvsap::steiner
