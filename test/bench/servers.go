package main

import (
	"context"
	"errors"
	"net"
	"os/exec"
	"time"

	"github.com/redis/go-redis/v9"
)

const loopback = "127.0.0.1"

// freeAddresses returns n different addresses on loopback.
func freeAddresses(n int) ([]string, error) {
	addresses := make([]string, n)
	for i := range addresses {
		listener, err := net.Listen("tcp", loopback+":0")
		if err != nil {
			return nil, err
		}
		defer listener.Close()
		addresses[i] = listener.Addr().String()
	}
	return addresses, nil
}

func freePort() (string, error) {
	addresses, err := freeAddresses(1)
	if err != nil {
		return "", err
	}
	_, port, err := net.SplitHostPort(addresses[0])
	return port, err
}

// until repeats try until it succeeds.
func until(ctx context.Context, try func() error) error {
	for {
		err := try()
		if err == nil {
			return nil
		}
		select {
		case <-ctx.Done():
			return errors.Join(context.Cause(ctx), err)
		case <-time.After(20 * time.Millisecond):
		}
	}
}

// startRedis returns the URL of a new Redis with these further settings.
func startRedis(ctx context.Context, r *rig, settings ...string) (string, error) {
	port, err := freePort()
	if err != nil {
		return "", err
	}
	args := append([]string{"--bind", loopback, "--port", port, "--dir", r.dir, "--save", ""}, settings...)
	if _, err := r.start("redis", exec.Command("redis-server", args...)); err != nil {
		return "", err
	}
	addr := net.JoinHostPort(loopback, port)
	rdb := redis.NewClient(&redis.Options{Addr: addr})
	defer rdb.Close()
	return "redis://" + addr, until(ctx, func() error { return rdb.Ping(ctx).Err() })
}

// startDurableRedis starts the Redis of a peer, which keeps its tasks there.
func startDurableRedis(ctx context.Context, r *rig) (string, error) {
	return startRedis(ctx, r, "--appendonly", "yes", "--appendfsync", "everysec", "--maxmemory-policy", "noeviction")
}
