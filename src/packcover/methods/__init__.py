"""The optimisation methods. Each proposes candidates, which the certificate turns into bounds.

They all solve one form: minimise μ over x ≥ 0 subject to packing blocks Σ xᵢ·Pᵢ ⪯ μ·Bp and covering
blocks Σ xᵢ·Cᵢ ⪰ Bc. Duals Y and Z give each variable the prices pᵢ = ⟨Pᵢ, Y⟩ and cᵢ = ⟨Cᵢ, Z⟩, and
prove μ ≥ minᵢ(pᵢ/cᵢ)·⟨Bc, Z⟩/⟨Bp, Y⟩.

Each method's folder opens with its mathematics and exports a `Method`, and `auto/choice.py` has the
table of them. The modules beside the folders are shared: working sets, the test for stalling, upper
bounds on x, and repairs of points and duals.
"""
