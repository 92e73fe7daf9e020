.PHONY: bench-solvers
bench-solvers: ## Speed, memory and distance from the lower bound of the placement solvers
	cargo bench --bench solvers
