// Package sizes tests large values against the limits of NATS servers, and stored messages that
// cannot be read.
package sizes
