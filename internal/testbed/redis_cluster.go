package testbed

import (
	"strconv"
	"strings"
	"testing"
)

const hashSlots, clusterMasters = 16384, 3

// A RedisClusterSet is a Redis Cluster.
type RedisClusterSet struct {
	t     testing.TB
	certs *Certificates
	nodes []*RedisServer
}

// RedisCluster starts an empty Cluster of three masters. It needs Redis 7 or later.
func RedisCluster(t testing.TB) *RedisClusterSet {
	t.Helper()
	return startCluster(t, nil)
}

// RedisCluster is [RedisCluster] with TLS only, and client certificates.
func (c *Certificates) RedisCluster(t testing.TB) *RedisClusterSet {
	t.Helper()
	return startCluster(t, c)
}

func startCluster(t testing.TB, certs *Certificates) *RedisClusterSet {
	t.Helper()
	c := &RedisClusterSet{t: t, certs: certs}
	for i := range clusterMasters {
		node := c.addNode()
		node.Do("CLUSTER", "ADDSLOTSRANGE", i*hashSlots/clusterMasters, (i+1)*hashSlots/clusterMasters-1)
	}
	for _, node := range c.nodes {
		node.Await("cluster_state:ok", "CLUSTER", "INFO")
	}
	return c
}

// URL returns the Cluster's redis+cluster:// URL.
func (c *RedisClusterSet) URL() string {
	addrs := make([]string, len(c.nodes))
	for i, node := range c.nodes {
		addrs[i] = node.addr
	}
	return "redis+cluster://" + strings.Join(addrs, ",")
}

// Nodes returns the servers, in the order of their start.
func (c *RedisClusterSet) Nodes() []*RedisServer { return c.nodes }

// Master returns the server that holds key.
func (c *RedisClusterSet) Master(key string) *RedisServer {
	c.t.Helper()
	for _, node := range c.nodes {
		if _, err := node.try("EXISTS", key); err == nil {
			return node
		}
	}
	c.t.Fatalf("no node of the Cluster serves %q", key)
	return nil
}

// Failover gives the master of key a replica, kills the master for good, and
// promotes the replica.
func (c *RedisClusterSet) Failover(key string) {
	c.t.Helper()
	master := c.Master(key)
	replica := c.AddReplica(master)
	master.Stop()
	replica.Do("CLUSTER", "FAILOVER", "TAKEOVER")
}

// AddReplica starts a replica of master, and waits until it has a copy.
func (c *RedisClusterSet) AddReplica(master *RedisServer) *RedisServer {
	c.t.Helper()
	replica := c.addNode()
	replica.Await("OK", "CLUSTER", "REPLICATE", master.Do("CLUSTER", "MYID"))
	replica.Await("master_link_status:up", "INFO", "replication")
	replica.Await("cluster_state:ok", "CLUSTER", "INFO")
	return replica
}

func (c *RedisClusterSet) addNode() *RedisServer {
	c.t.Helper()
	busPort := strconv.Itoa(portOf(FreeAddr(c.t)))
	node := startRedis(c.t, c.certs, "--cluster-enabled", "yes", "--cluster-port", busPort)
	// Masters that start with one epoch would first have to settle who is ahead.
	node.Do("CLUSTER", "SET-CONFIG-EPOCH", len(c.nodes)+1)
	for _, known := range c.nodes {
		_, _ = known.try("CLUSTER", "MEET", loopback, node.port(), busPort) // fails for a master that Failover killed
	}
	c.nodes = append(c.nodes, node)
	return node
}
