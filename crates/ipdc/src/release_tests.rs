//! The command lines of the last release are still accepted.

use clap::{CommandFactory, Parser};

use crate::Arguments;

const COMMANDS: &str =
    concat!(env!("CARGO_MANIFEST_DIR"), "/../../testvectors/release-0.1.0/commands.txt");

/// The lines of the fixture, with every `{a,b}` spelt out.
fn command_lines() -> Vec<String> {
    let text = std::fs::read_to_string(COMMANDS).unwrap();
    text.lines()
        .filter(|line| !line.is_empty() && !line.starts_with('#'))
        .flat_map(expand)
        .collect()
}

fn expand(line: &str) -> Vec<String> {
    let Some((before, rest)) = line.split_once('{') else {
        return vec![line.to_owned()];
    };
    let (choices, after) = rest.split_once('}').unwrap();
    choices.split(',').flat_map(|choice| expand(&format!("{before}{choice}{after}"))).collect()
}

/// The variable that a line names, and its arguments.
fn split(line: &str) -> (Option<&str>, Vec<&str>) {
    match line.split_once("= ") {
        Some((variable, rest)) => (Some(variable), rest.split(' ').collect()),
        None => (None, line.split(' ').collect()),
    }
}

fn reads(command: &clap::Command, words: &[&str], variable: &str) -> bool {
    let subcommand = words.first().and_then(|word| command.find_subcommand(word));
    command.get_arguments().any(|each| each.get_env().is_some_and(|name| name == variable))
        || subcommand.is_some_and(|subcommand| reads(subcommand, &words[1..], variable))
}

#[test]
fn every_command_line_of_the_release_is_accepted() {
    let lines = command_lines();
    assert!(!lines.is_empty());
    for line in lines {
        let (variable, words) = split(&line);
        if let Err(error) = Arguments::try_parse_from(["ipdc"].iter().chain(&words)) {
            // Help and the version come as errors too, with the status 0.
            assert_eq!(error.exit_code(), 0, "ipdc {line}\n{error}");
        }
        if let Some(variable) = variable {
            assert!(reads(&Arguments::command(), &words, variable), "{variable} in: {line}");
        }
    }
}

/// Whether some line of this subcommand has the word.
fn is_used(lines: &[String], subcommand: &[&str], word: &str) -> bool {
    lines.iter().any(|line| {
        let (_, words) = split(line);
        words.starts_with(subcommand) && words.contains(&word)
    })
}

/// The subcommands, flags and values in the released help that no line has.
fn left_out(lines: &[String], subcommand: &[&str]) -> Vec<String> {
    let released =
        std::env::var_os("IPDC_RELEASED").expect("IPDC_RELEASED names the released ipdc");
    let output = std::process::Command::new(released).args(subcommand).arg("-h").output().unwrap();
    assert!(output.status.success());
    let help = String::from_utf8(output.stdout).unwrap();

    let mut missing = Vec::new();
    let mut words = Vec::new();
    // The logging flags come last, and are the same for every subcommand.
    for line in help.lines().take_while(|line| *line != "Logging:") {
        if let Some(rest) = line.strip_prefix("      --") {
            words.push(format!("--{}", rest.split(' ').next().unwrap()));
        }
    }
    let flowing = help.split_whitespace().collect::<Vec<_>>().join(" ");
    for rest in flowing.split("[possible values: ").skip(1) {
        words.extend(rest.split_once(']').unwrap().0.split(", ").map(str::to_owned));
    }
    let commands = help.lines().skip_while(|line| *line != "Commands:").skip(1);
    for line in commands.take_while(|line| !line.starts_with("  help ")) {
        // A line that goes on with the last one's text is indented further.
        if let Some(name) = line[2..].split(' ').next().filter(|name| !name.is_empty()) {
            words.push(name.to_owned());
            missing.extend(left_out(lines, &[subcommand, &[name]].concat()));
        }
    }
    words.retain(|word| !is_used(lines, subcommand, word));
    missing.extend(words.iter().map(|word| format!("{} {word}", subcommand.join(" "))));
    missing
}

#[test]
#[ignore = "needs the released ipdc: run .ci/release binary"]
fn released_help_names_nothing_that_the_command_lines_leave_out() {
    assert_eq!(left_out(&command_lines(), &[]), [""; 0]);
}
