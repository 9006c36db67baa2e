// A lower bound for all requests together. Prices on the resources replace their capacities, and
// Barahona and Anbil's volume method seeks the prices that prove most.
#pragma once

#include <atomic>
#include <future>
#include <optional>

#include "joint/relaxed.hpp"

namespace cvsap::joint {

class Dual {
public:
    struct Subproblem {
        std::optional<WholeRelaxation> whole;
        std::optional<SplitRelaxation> split;
        size_t first_multiplier = 0;
        Tree tree;    // The whole relaxation's, at the best prices.
        Reals share;  // How often the split relaxation has bought each arc of late.
    };

    // `is_whole` says which relaxation each request gets. `known` are feasible trees, or none.
    Dual(const Problem &problem, const Ints &is_whole, const std::vector<Tree> &known)
        : subproblems(problem.requests.size()), problem_(problem), fixed_(problem.capacity.size()) {
        size_t size = problem.capacity.size();
        for (size_t index = 0; index < subproblems.size(); ++index) {
            const Request &request = problem.requests[index];
            Subproblem &subproblem = subproblems[index];
            subproblem.first_multiplier = size;
            if (request.is_pinned) {
                const Placement pinned = start_placement(problem, request);
                fixed_cost_ += pinned.cost;
                for (const Use &use : pinned.usage) fixed_[use.resource] += use.amount;
            } else if (request.terminals.empty()) {
            } else if (is_whole[index]) {
                size += subproblem.whole.emplace(problem, request).multiplier_count();
                if (!known.empty()) subproblem.whole->tree = known[index];
                jobs_.push_back({index, kNone});
            } else {
                size += subproblem.split.emplace(problem, request).multiplier_count();
                subproblem.share.resize(request.arcs.size());
                for (int terminal = 0; terminal < request.terminal_count(); ++terminal)
                    jobs_.push_back({index, terminal});
                patience_ = 20;
            }
        }
        best.resize(size), slope_.resize(size);
        for (Subproblem &subproblem : subproblems)
            if (subproblem.split)
                subproblem.split->first_multipliers(&best[subproblem.first_multiplier]);
    }

    // `upper` is the cost of a known solution, or infinity. Stops once the bound is `enough`.
    void improve(double upper, double enough, int rounds, int threads, const Limit &limit) {
        connectors_.resize(threads);
        for (; rounds > 0 && !is_done && bound < enough && !limit.reached(); --rounds) {
            trial_ = best;
            if (!direction_.empty() && !take_step(upper)) break;
            const double value = evaluate(trial_, 1, limit);
            if (std::isnan(value)) {
                is_done = !limit.reached();
                break;
            }
            learn(value);
            // If the prices outweigh the capacities with no help from costs, nothing can fit.
            if (upper == kInfinity && ++rounds_ % 8 == 0 &&
                evaluate(best, 0, limit) > 1e-6 * std::max(bound, 1.0))
                bound = kInfinity;
        }
    }

    double bound = -kInfinity;
    bool is_done = false;
    Reals best;  // The multipliers. The first are the resources' prices.
    std::vector<Subproblem> subproblems;

private:
    bool take_step(double upper) {
        double norm = 0;
        for (size_t index = 0; index < best.size(); ++index)
            if (best[index] > 0 || direction_[index] > 0)
                norm += direction_[index] * direction_[index];
        if ((is_done = norm < 1e-12 || pace_ < 1e-4)) return false;
        const double room = std::max(0.1 * std::abs(bound), problem_.typical_cost);
        const double step = pace_ * std::clamp(upper - bound, 0.1 * room, room) / norm;
        for (size_t index = 0; index < best.size(); ++index)
            trial_[index] = std::max(0.0, best[index] + step * direction_[index]);
        return true;
    }

    void learn(double value) {
        const bool is_first = direction_.empty();
        if (is_first) direction_ = slope_;
        double slope_slope = 0, slope_old = 0, old_old = 0;
        for (size_t index = 0; index < best.size(); ++index) {
            const auto felt = [&](double rise) { return trial_[index] > 0 || rise > 0 ? rise : 0; };
            const double now = felt(slope_[index]), old = felt(direction_[index]);
            slope_slope += now * now, slope_old += now * old, old_old += old * old;
        }
        const double shortest =
            (old_old - slope_old) / std::max(slope_slope - 2 * slope_old + old_old, 1e-12);
        const double most = patience_ < 20 ? 0.3 : 0.1;
        const double weight = is_first ? 1 : std::clamp(shortest, most / 10, most);
        for (size_t index = 0; index < best.size(); ++index)
            direction_[index] += weight * (slope_[index] - direction_[index]);
        for (Subproblem &subproblem : subproblems)
            for (size_t arc = 0; arc < subproblem.share.size(); ++arc)
                subproblem.share[arc] +=
                    weight * (subproblem.split->bought[arc] - subproblem.share[arc]);
        if (value > bound + 1e-7 * std::abs(value) || is_first || value == kInfinity) {
            bound = value;
            best.swap(trial_);
            failures_ = 0;
            if (slope_old >= 0) pace_ = std::min(2.0, pace_ * 1.2);
            for (Subproblem &subproblem : subproblems)
                if (subproblem.whole) subproblem.tree = subproblem.whole->tree;
        } else if (++failures_ >= patience_) {
            failures_ = 0;
            pace_ *= 0.66;
        }
    }

    // The bound that the multipliers prove, or NaN if time ran out. Sets the slopes.
    double evaluate(const Reals &multipliers, double scale, const Limit &limit) {
        const auto pricing = [&](const Subproblem &subproblem) {
            return Pricing{multipliers.data(), &multipliers[subproblem.first_multiplier],
                           &slope_[subproblem.first_multiplier], scale};
        };
        Reals values(jobs_.size());
        std::vector<Usage> usages(jobs_.size() + 1);
        std::atomic<size_t> next{0};
        const auto work = [&](Connector *connector) {
            for (size_t job; (job = next++) < jobs_.size();) {
                Subproblem &subproblem = subproblems[jobs_[job].first];
                if (limit.reached()) values[job] = NAN;
                else if (subproblem.whole)
                    values[job] = subproblem.whole->solve(pricing(subproblem), *connector,
                                                          usages[job], limit);
                else
                    values[job] = subproblem.split->route(jobs_[job].second, pricing(subproblem),
                                                          connector->labels, usages[job]);
            }
        };
        std::vector<std::future<void>> helpers;
        for (size_t thread = 1; thread < std::min(connectors_.size(), jobs_.size()) && is_slow_;
             ++thread)
            helpers.push_back(std::async(std::launch::async, work, &connectors_[thread]));
        const auto started = std::chrono::steady_clock::now();
        work(&connectors_[0]);
        for (auto &helper : helpers) helper.get();
        is_slow_ = std::chrono::steady_clock::now() - started > std::chrono::microseconds(500);

        double value = std::accumulate(values.begin(), values.end(), scale * fixed_cost_);
        for (Subproblem &subproblem : subproblems)
            if (subproblem.split)
                value += subproblem.split->buy(pricing(subproblem), usages.back());
        // High prices cancel each other, so rounding errors grow with them and not with the sum.
        double magnitude = std::accumulate(multipliers.begin(), multipliers.end(), 0.0);
        Reals load = fixed_;
        for (const Usage &usage : usages)
            for (const Use &use : usage) load[use.resource] += use.amount;
        for (size_t resource = 0; resource < load.size(); ++resource) {
            const double capacity = problem_.capacity[resource], unit = problem_.unit(resource);
            if (capacity == kInfinity || problem_.is_soft(resource)) continue;
            slope_[resource] = (load[resource] - capacity) / unit;
            value += multipliers[resource] * (fixed_[resource] - capacity) / unit;
            magnitude += multipliers[resource] * (capacity + load[resource]) / unit;
        }
        return value - 1e-13 * magnitude;
    }

    const Problem &problem_;
    Reals fixed_, trial_, slope_, direction_;
    double fixed_cost_ = 0, pace_ = 0.1;
    int failures_ = 0, patience_ = 5, rounds_ = 0;
    bool is_slow_ = true;  // Whether a round takes long enough to be worth threads.
    std::vector<std::pair<size_t, int>> jobs_;  // A request, and one terminal if it is split.
    std::vector<Connector> connectors_;
};

}  // namespace cvsap::joint
