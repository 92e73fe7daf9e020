//! Counts the verdicts on a file's URLs, and prints them.

use std::collections::BTreeMap;
use std::fmt;

use super::verdict::UrlVerdict;
use crate::cli::warm::WarmUrl;

/// A log's causes are text that strangers wrote, so only so many different ones are kept.
const MAX_CAUSES: usize = 10_000;
const SHOWN_CAUSES: usize = 200;
const SHOWN_URL: usize = 300;

#[derive(Default)]
pub struct UrlReport {
    /// How many of each form are understood, and how many there are.
    forms: BTreeMap<String, (u64, u64)>,
    /// By form and cause: how many URLs, and the first of them.
    causes: BTreeMap<(String, String), (u64, String)>,
    others: u64,
    skipped: u64,
    first_skipped: Option<usize>,
}

impl UrlReport {
    pub fn add(&mut self, url: &WarmUrl, verdict: UrlVerdict) {
        let UrlVerdict::Picture { kind, causes } = verdict else { return self.others += 1 };
        let form = kind.map_or_else(|| "native".to_owned(), |kind| kind.to_string());
        let (understood, all) = self.forms.entry(form.clone()).or_default();
        (*understood, *all) = (*understood + u64::from(causes.is_empty()), *all + 1);
        for cause in causes {
            let key = (form.clone(), cause);
            if self.causes.len() < MAX_CAUSES || self.causes.contains_key(&key) {
                let example = || (0, url.to_string().chars().take(SHOWN_URL).collect());
                self.causes.entry(key).or_insert_with(example).0 += 1;
            }
        }
    }

    /// Counts a line that has no URL.
    pub fn skip(&mut self, number: Option<usize>) {
        self.skipped += 1;
        self.first_skipped = self.first_skipped.or(number);
    }

    pub fn is_empty(&self) -> bool {
        self.forms.is_empty() && self.others == 0
    }
}

impl fmt::Display for UrlReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (understood, all) =
            self.forms.values().fold((0, 0), |sum, it| (sum.0 + it.0, sum.1 + it.1));
        // It is rounded down, so that 100% means all.
        match (understood * 1000).checked_div(all) {
            Some(share) => writeln!(
                f,
                "Understood: {understood} of {all} picture URLs ({}%)",
                share as f64 / 10.0
            )?,
            None => writeln!(f, "None of the URLs is a picture's.")?,
        }
        for (form, (understood, all)) in &self.forms {
            writeln!(f, "  {form}: {understood} of {all}")?;
        }
        let mut causes = Vec::from_iter(&self.causes);
        causes.sort_by_key(|(_, (count, _))| std::cmp::Reverse(*count));
        if !causes.is_empty() {
            writeln!(f, "Not understood:")?;
        }
        for ((form, cause), (count, example)) in causes.iter().take(SHOWN_CAUSES) {
            let cause = cause.replace(char::is_control, "\u{fffd}");
            writeln!(f, "{count:>8}  {form}: {cause}\n          as in {example}")?;
        }
        if causes.len() > SHOWN_CAUSES {
            writeln!(f, "          and {} rarer causes", causes.len() - SHOWN_CAUSES)?;
        }
        if self.others > 0 {
            writeln!(f, "Other requests, which go to the site as they are: {}", self.others)?;
        }
        if self.skipped > 0 {
            let first = self.first_skipped.map(|line| format!(", the first at line {line}"));
            writeln!(f, "Lines with no URL: {}{}", self.skipped, first.unwrap_or_default())?;
        }
        Ok(())
    }
}
