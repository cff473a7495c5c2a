// Package streams tests coordinators on a JetStream that others have set up or tampered with: streams
// that are deleted, purged or changed, accounts and servers with limits, and clusters.
package streams
