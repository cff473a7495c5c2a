package cli

import (
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// flagChoices holds the values of the flags that have only a few.
var flagChoices = map[string]string{
	"log-level":  "debug info warn error",
	"log-format": "text json",
	"events":     "all final",
	"format":     "jsonl json csv lines",
	"decimal":    "point comma",
	"missed":     "latest skip all",
	"overlap":    "allow skip",
	"state":      "scheduled waiting queued running paused sleeping suspended completed failed canceled",
}

// completionExamples show how each shell loads its script.
var completionExamples = map[string]string{
	"bash":       "  source <(taskweir completion bash)",
	"zsh":        "  source <(taskweir completion zsh)",
	"fish":       "  taskweir completion fish | source",
	"powershell": "  taskweir completion powershell | Out-String | Invoke-Expression",
}

// addCompletion adds the completion command, and tells the shell what to offer.
// It comes after all other commands.
func addCompletion(root *cobra.Command) {
	offerValues(root)
	root.InitDefaultCompletionCmd()
	completion, _, _ := root.Find([]string{"completion"})
	completion.Short, completion.Example = "Print a shell's script for completing commands and flags", completionExamples["bash"]
	for _, shell := range completion.Commands() {
		shell.Example = completionExamples[shell.Name()]
		// Every flag becomes a variable and a config key, and this one would be useless as either.
		_ = shell.Flags().SetAnnotation("no-descriptions", cobra.FlagSetByCobraAnnotation, []string{"true"})
	}
}

// offerValues keeps shells from offering file names where the help names no file.
func offerValues(cmd *cobra.Command) {
	if !strings.Contains(cmd.Use, "FILE") && !strings.Contains(cmd.Use, "FOLDER") && !cmd.HasSubCommands() {
		cmd.ValidArgsFunction = cobra.NoFileCompletions
	}
	cmd.LocalFlags().VisitAll(func(flag *pflag.Flag) {
		offer := cobra.FixedCompletions(strings.Fields(flagChoices[flag.Name]), cobra.ShellCompDirectiveNoFileComp)
		switch value, _ := pflag.UnquoteUsage(flag); value {
		case "file":
			return
		case "folder":
			offer = cobra.FixedCompletions(nil, cobra.ShellCompDirectiveFilterDirs)
		}
		_ = cmd.RegisterFlagCompletionFunc(flag.Name, offer) // fails only for a flag that has its own
	})
	for _, child := range cmd.Commands() {
		offerValues(child)
	}
}
