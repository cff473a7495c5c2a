package cli

import (
	"slices"

	"github.com/spf13/pflag"
)

var (
	withHosts = []string{"host", "allow-bundles"}
	withHTTP  = []string{"http"}
	withFile  = []string{"file"}
	withDemo  = []string{"demo-worker"}
)

// companions lists the flags that do nothing unless one of some other flags is in use. A row applies
// to the commands that have those other flags.
var companions = map[string][]string{
	"wait-timeout": {"wait"},
	"raw":          {"wait"},
	"events":       {"reply-to"},

	"format": withFile, "encoding": withFile, "delimiter": withFile, "header-line": withFile, "decimal": withFile,
	"concurrency": withDemo, "drain-timeout": withDemo, "otlp-endpoint": withDemo,
	"http-token": withHTTP, "http-open": withHTTP, "http-allow-host": withHTTP,

	"host-setup-timeout": withHosts, "host-teardown-timeout": withHosts, "keep-host-after-failure": withHosts,
	"recycle-after-tasks": withHosts, "recycle-after-age": withHosts, "recycle-after-idle": withHosts, "recycle-after-job": withHosts,
	"recycle-at": withHosts, "recycle-above-memory": withHosts, "recycle-when-unused": withHosts,
}

// typedFlags returns the flags that are set. Call it before variables and the config file are read:
// those serve many commands, so it is normal that some of their settings do nothing.
func typedFlags(flags *pflag.FlagSet) (names []string) {
	flags.Visit(func(flag *pflag.Flag) { names = append(names, flag.Name) })
	return names
}

// warnOfIdleFlags names each typed flag that has no effect. It is no error, so that scripts keep working.
func (a *app) warnOfIdleFlags(flags *pflag.FlagSet, typed []string) {
	mayBeInUse := func(name string) bool {
		flag := flags.Lookup(name)
		return flag == nil || !slices.Contains([]string{"", "false", "[]"}, flag.Value.String())
	}
	for _, name := range typed {
		if needed := companions[name]; needed != nil && !slices.ContainsFunc(needed, mayBeInUse) {
			a.logger.Warn("--" + name + " has no effect without --" + needed[0])
		}
	}
}
