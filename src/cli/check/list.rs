//! Finds the URL in each line of a list, which may be a table that a spreadsheet or a script wrote.
//!
//! A URL may itself have commas and semicolons. So these end one only in a file that shows itself to
//! be a table, where a cell that has them is in quotes.

use crate::cli::warm::{UrlFile, WarmUrl};

/// How many of a file's first lines are looked at to tell whether it is a table.
const SAMPLE: usize = 50;

/// Each line's number, and its URL if it has one.
pub fn urls(text: &str) -> impl Iterator<Item = (usize, Option<WarmUrl>)> {
    let start: Vec<&str> = UrlFile::entries(text).take(SAMPLE).map(|(_, line)| line).collect();
    let separator = [',', ';'].into_iter().find(|&it| is_table(&start, it)).unwrap_or('\t');
    UrlFile::entries(text).map(move |(number, line)| (number, in_line(line, separator)))
}

/// Whether a header has as many cells as the first row, or else every row ends in a number.
fn is_table(lines: &[&str], separator: char) -> bool {
    let cells = |line: &str| {
        line.split('"').step_by(2).map(|part| part.matches(separator).count()).sum::<usize>() + 1
    };
    let ends_in_number = |line: &&str| {
        line.rsplit_once(separator).is_some_and(|(_, last)| last.trim().parse::<f64>().is_ok())
    };
    let first = lines.iter().position(|line| in_line(line, separator).is_some());
    let (above, rows) = lines.split_at(first.unwrap_or(lines.len()));
    let has_header = rows.first().is_some_and(|row| {
        cells(row) > 1 && above.iter().any(|header| cells(header) == cells(row))
    });
    has_header || rows.len() > 2 && rows.iter().all(ends_in_number)
}

/// The URL may be in quotes, or come after other columns, such as the count from `uniq -c`.
fn in_line(line: &str, separator: char) -> Option<WarmUrl> {
    let is_cell_start =
        |at: usize| at == 0 || line[..at].ends_with([' ', '\t', ',', ';', '"', '\'']);
    let starts = line.match_indices(['/', 'h', 'H']).map(|(at, _)| at);
    starts.filter(|&at| is_cell_start(at)).take(64).find_map(|at| {
        let (before, rest) = line.split_at(at);
        let cell = match before.chars().next_back() {
            Some(quote @ ('"' | '\'')) => rest.split(quote).next()?,
            _ => rest.split([separator, '\t']).next()?.trim_end_matches([' ', ',', ';']),
        };
        // A slash between two words of a title is no path.
        cell.split(" HTTP/").next()?.parse().ok().filter(|_| !cell.starts_with("/ "))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn found(text: &str) -> Vec<String> {
        urls(text).filter_map(|(_, url)| Some(url?.to_string())).collect()
    }

    #[test]
    fn a_url_keeps_its_commas_among_other_columns() {
        let url = "https://a.test/cdn-cgi/image/w=1,h=2,q=3/a.jpg";
        let files = "@|url,hits\n\"@\",12|   12 @|12,@,,|a\t@\t12|'@',|GET @ HTTP/1.1|Hits / month, 2025\n@";
        for file in files.split('|') {
            assert_eq!(found(&file.replace('@', url)), [url], "{file}");
        }
    }

    #[test]
    fn a_tables_later_columns_are_no_part_of_the_url() {
        assert_eq!(found("Report\nurl;hits;note\n/a?w=1,2;12;x"), ["/a?w=1,2"]);
        assert_eq!(found("/a?w=1,7\n/b, 8\n/c,9.0"), ["/a?w=1", "/b", "/c"]);
        assert_eq!(found("/a?rect=1,2,3,4\n/b\n/c"), ["/a?rect=1,2,3,4", "/b", "/c"]);
    }
}
