// Package e2e_test uses Wayleave as its users do: through a real API server, with real
// kubectl, against the built controller and its webhook.
package e2e_test
