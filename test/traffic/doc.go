// Package traffic sends packets between network namespaces of the sandbox, and counts what
// arrives. Each flow has a receiver of its own, and ends by itself after five minutes at most.
package traffic
