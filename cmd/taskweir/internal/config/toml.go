package config

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2/unstable"
)

// decodeTOML reads the syntax tree, as the library's decoder keeps no number as it was typed.
func decodeTOML(data []byte) (map[string]value, error) {
	var (
		parser unstable.Parser
		table  []string
		file   = tomlFile{settings: map[string]value{}, seen: map[string]bool{}}
	)
	for parser.Reset(data); parser.NextExpression(); {
		switch node := parser.Expression(); node.Kind {
		case unstable.Table:
			table = tomlKey(node)
			file.open(table[0])
		case unstable.ArrayTable:
			return nil, fmt.Errorf("key %q: %w", tomlKey(node)[0], errNested)
		default:
			if err := file.add(slices.Concat(table, tomlKey(node)), node.Value()); err != nil {
				return nil, err
			}
		}
	}
	if syntax, ok := errors.AsType[*unstable.ParserError](parser.Error()); ok {
		// Highlight is a part of data, and so ends where it does.
		line := lineAt(data, max(0, cap(data)-cap(syntax.Highlight)))
		return nil, fmt.Errorf("line %d: not valid TOML, in which text needs quotes: %w", line, syntax)
	}
	return file.settings, parser.Error()
}

func tomlKey(node *unstable.Node) (path []string) {
	for parts := node.Key(); parts.Next(); {
		path = append(path, string(parts.Node().Data))
	}
	return path
}

type tomlFile struct {
	settings map[string]value
	seen     map[string]bool
}

// open makes a setting a list or a map, even if nothing is put in it.
func (f tomlFile) open(name string) {
	v := f.settings[name]
	v.several = true
	f.settings[name] = v
}

// add takes a key with its value. Within a setting the dots of a key are kept, so a type such as email.Send needs no quotes.
func (f tomlFile) add(path []string, node *unstable.Node) error {
	name, whole := path[0], strings.Join(path, ".")
	if f.seen[whole] {
		return fmt.Errorf("key %q is given twice", whole)
	}
	f.seen[whole] = true
	switch {
	case node.Kind == unstable.InlineTable:
		f.open(name)
		for members := node.Children(); members.Next(); {
			if err := f.add(slices.Concat(path, tomlKey(members.Node())), members.Node().Value()); err != nil {
				return err
			}
		}
	case len(path) > 1:
		f.open(name)
		f.addScalar(name, strings.Join(path[1:], "."), node)
	case node.Kind == unstable.Array:
		f.open(name)
		for elements := node.Children(); elements.Next(); {
			f.addScalar(name, "", elements.Node())
		}
	default:
		f.addScalar(name, "", node)
	}
	return nil
}

func (f tomlFile) addScalar(name, key string, node *unstable.Node) {
	v := f.settings[name]
	if node.Kind == unstable.Array || node.Kind == unstable.InlineTable {
		v.err = errNested
	}
	v.uses = append(v.uses, use{key, string(node.Data)})
	f.settings[name] = v
}
