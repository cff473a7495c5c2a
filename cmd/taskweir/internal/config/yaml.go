package config

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"maps"
	"regexp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
)

// quotedByYAML matches where the YAML decoder's errors quote a value, which may be a secret.
var quotedByYAML = regexp.MustCompile("(anchor |!!\\w+ )['`].*['`]")

func decodeYAML(data []byte) (map[string]value, error) {
	var members map[string]yaml.Node
	for dec := yaml.NewDecoder(bytes.NewReader(data)); ; {
		var next map[string]yaml.Node
		err := dec.Decode(&next)
		switch {
		case errors.Is(err, io.EOF):
			settings := map[string]value{}
			for key, member := range members {
				settings[key] = yamlValue(&member)
			}
			return settings, nil
		case err != nil:
			return nil, withoutValues(err)
		case len(next) > 0 && len(members) > 0:
			return nil, errors.New(`it has a second document: remove the line "---" before it`)
		case len(next) > 0:
			members = next
		}
	}
}

func withoutValues(err error) error {
	return errors.New(quotedByYAML.ReplaceAllString(err.Error(), "$1…"))
}

func yamlValue(node *yaml.Node) (v value) {
	add := func(key string, scalar *yaml.Node) {
		scalar = resolve(scalar)
		text := scalar.Value
		switch tag := scalar.ShortTag(); {
		case scalar.Kind != yaml.ScalarNode, tag == "!!null":
			v.err = errNested
		case !strings.HasPrefix(tag, "!!"), tag == "!!binary" && scalar.Decode(&text) != nil:
			v.err = fmt.Errorf(`line %d: put a value that starts with "!" in quotes`, scalar.Line)
		case tag == "!!bool" && key != "":
			text = strings.ToLower(text) // so that the label "gpu: True" meets gpu=true
		}
		v.uses = append(v.uses, use{key, text})
	}
	switch node = resolve(node); {
	case node.Kind == yaml.SequenceNode:
		v.several = true
		for _, element := range node.Content {
			add("", element)
		}
	case node.Kind == yaml.MappingNode:
		var members map[string]yaml.Node
		if err := node.Decode(&members); err != nil {
			return value{err: withoutValues(err)}
		}
		v.several = true
		for _, key := range slices.Sorted(maps.Keys(members)) {
			add(key, new(members[key]))
		}
	case node.Anchor != "" && node.Value == "":
		v.err = fmt.Errorf(`line %d: put a value that starts with "&" in quotes`, node.Line)
	case node.ShortTag() != "!!null":
		add("", node)
	}
	return v
}

func resolve(node *yaml.Node) *yaml.Node {
	if node.Kind == yaml.AliasNode {
		return node.Alias
	}
	return node
}
