//! One plain sentence on whether someone may download a file, and what would change that. No I/O.

use std::cmp::Reverse;

use serde::Serialize;

use super::naming::Names;
use crate::authz::history::Standpoint;
use crate::authz::who::{Access, Way};
use crate::authz::{Basis, Principal, Viewer};
use crate::event::GroupRef;
use crate::text::{Clock, Moment};

/// How many of a file's readers are named.
pub const NAMED: usize = 5;

#[derive(Debug, Serialize, utoipa::ToSchema)]
pub struct Verdict {
    pub sentence: String,
    /// What would change it.
    pub remedy: Option<String>,
}

pub struct Case<'a> {
    pub file: &'a str,
    pub access: &'a Access,
    pub viewer: &'a Viewer,
    pub clock: &'a Clock,
    /// The names of [`relevant`].
    pub names: &'a Names,
}

/// The ways that a verdict or a list of readers may name.
pub fn relevant(access: &Access) -> impl Iterator<Item = &Way> {
    let reading = || access.ways.iter().filter(|way| way.basis.is_some());
    let open = reading()
        .filter(|way| way.obstacle.is_none())
        .take(NAMED + 1);
    reading()
        .take(NAMED)
        .chain(open)
        .chain(access.ways.iter().filter(|way| way.is_own))
}

impl Verdict {
    /// Nothing would change the past, so a verdict on it has no remedy.
    pub fn for_time(mut self, standpoint: &Standpoint) -> Self {
        self.remedy.take_if(|_| standpoint.is_past());
        self
    }

    pub fn undecided(object: &str, doubt: &str) -> Self {
        Self {
            sentence: format!("rightsd cannot answer for {object}, because {doubt}."),
            remedy: Some("Ask DSpace itself.".into()),
        }
    }

    pub fn unknown(object: &str) -> Self {
        Self {
            sentence: format!("{object} is unknown or deleted, so rightsd grants nothing on it."),
            remedy: Some(
                "Check what you gave. If it is new, its event may not have arrived yet.".into(),
            ),
        }
    }
}

impl Case<'_> {
    fn who(&self) -> &'static str {
        match self.viewer.eperson {
            Some(_) => "this person",
            None => "the anonymous user",
        }
    }

    fn whom(&self, way: &Way) -> String {
        let name = self.names.of_principal(way.principal);
        match (way.principal, way.basis) {
            (_, Some(Basis::Depositor)) => format!("its depositor, {name}"),
            (Principal::EVERYONE | Principal::REGISTERED | Principal::Person(_), _) => name,
            _ => format!("the group {name}"),
        }
    }

    /// Who has a way to read it, now or at another time. Administrators are left out.
    pub fn readers(&self) -> Vec<String> {
        let reader = |way: &Way| {
            let from = way.from.filter(|from| !from.has_come(self.clock));
            let when = match (from, way.until, &way.obstacle) {
                (Some(Moment::Never), ..) => ", but never".into(),
                (Some(from), ..) => match &way.later_obstacle {
                    None => format!(", from {from}"),
                    Some(obstacle) => format!(", from {from}, but {obstacle}"),
                },
                (_, _, Some(obstacle)) => format!(", but {obstacle}"),
                (_, Some(until), _) => format!(", through {until}"),
                _ => String::new(),
            };
            self.whom(way) + &when
        };
        let ways = || self.access.ways.iter().filter(|way| way.basis.is_some());
        let more = ways().count().checked_sub(NAMED).filter(|&more| more > 0);
        let named = ways().take(NAMED).map(reader);
        named
            .chain(more.map(|more| format!("and {more} more")))
            .collect()
    }

    pub fn verdict(&self) -> Verdict {
        if let Some(doubt) = self.access.doubt {
            return Verdict::undecided(self.file, doubt);
        }
        let (sentence, remedy) = match self.access.is_granted {
            true => self.granted(),
            false => self.refused(),
        };
        Verdict { sentence, remedy }
    }

    fn granted(&self) -> (String, Option<String>) {
        let (file, who) = (self.file, self.who());
        let own = self
            .access
            .ways
            .iter()
            .filter(|way| way.is_own && way.obstacle.is_none());
        let Some(way) =
            own.min_by_key(|way| (way.until.map(Reverse), way.principal != Principal::EVERYONE))
        else {
            return (format!("{file} is open to {who}."), None);
        };
        let sentence = match (way.basis, way.principal) {
            (None, _) => format!("{file} is open to {who} as an administrator."),
            (Some(Basis::Depositor), _) => format!("{file} is open to {who} as its depositor."),
            (_, Principal::Person(_)) => format!("{file} is open to {who} by name."),
            (_, Principal::EVERYONE | Principal::REGISTERED) => {
                format!("{file} is open to {}.", self.whom(way))
            }
            _ => format!("{file} is for {}, and {who} is in it.", self.whom(way)),
        };
        let or_membership = match way.principal {
            Principal::Group(GroupRef::Id(_)) => ", or their membership,",
            _ => "",
        };
        let remedy = match (way.until, way.basis) {
            (Some(day), _) => format!("That ends by itself after {day}."),
            (_, Some(Basis::Policy)) => {
                format!("That lasts until its READ policy{or_membership} is changed.")
            }
            (_, Some(_)) => {
                format!("That lasts until the dataset's record{or_membership} is changed.")
            }
            _ => "That lasts for as long as they are one.".into(),
        };
        (sentence, Some(remedy))
    }

    fn refused(&self) -> (String, Option<String>) {
        let (file, who) = (self.file, self.who());
        if let Some(mistake) = &self.access.mistake {
            let remedy = "An operator has to put that right; a READ policy would not help.";
            return (
                format!("{file} is closed to {who}: {mistake}."),
                Some(remedy.into()),
            );
        }
        let reading = || self.access.ways.iter().filter(|way| way.basis.is_some());
        let grant =
            match reading().any(|way| way.basis == Some(Basis::Policy)) || reading().count() == 0 {
                true => "give it a READ policy for them",
                false => "publish its record with access for them",
            };
        let others = reading().filter(|way| {
            !way.is_own && way.obstacle.is_none() && way.basis != Some(Basis::Depositor)
        });
        let others = Vec::from_iter(others.take(NAMED + 1));
        let groups = others
            .iter()
            .filter(|way| !matches!(way.principal, Principal::Person(_) | Principal::REGISTERED));
        let groups = Vec::from_iter(
            groups
                .take(NAMED)
                .map(|way| self.names.of_principal(way.principal)),
        );
        let needs_login = self.viewer.eperson.is_none()
            && others
                .iter()
                .any(|way| way.principal == Principal::REGISTERED);
        let opening = match (&groups[..], self.viewer.eperson) {
            _ if needs_login => "they only have to log in".into(),
            ([], _) => grant.to_owned(),
            (_, None) => format!("they have to log in as a member of {}", groups.join(" or ")),
            _ => format!("add them to {}, or {grant}", groups.join(" or ")),
        };

        // What stands between the viewer and a way of their own says most: first what ends soonest.
        let is_past = |way: &Way| way.until.is_some_and(|day| day < self.clock.today);
        let start = |way: &Way| way.from.filter(|from| !from.has_come(self.clock));
        let is_over = |way: &Way| is_past(way) || start(way) == Some(Moment::Never);
        let blocked = || reading().filter(|way| way.obstacle.is_some() && !is_over(way));
        let own = blocked()
            .filter(|way| way.is_own)
            .min_by_key(|way| start(way));
        let (sentence, remedy) = match own
            .or_else(|| blocked().next().filter(|_| others.is_empty()))
        {
            Some(way) => match (start(way), way.later_obstacle.as_ref(), way.is_own) {
                (Some(from), None, true) => (
                    format!("{file} is under embargo for {who} until {from}."),
                    format!("It opens by itself then. For access before that, {opening}."),
                ),
                (Some(from), None, false) => (
                    format!(
                        "{file} opens to {} on {from}, and {who} is not among them.",
                        self.whom(way)
                    ),
                    format!("To open it, {opening}."),
                ),
                (from, later, is_own) => {
                    let obstacle = later.or(way.obstacle.as_ref()).map_or("", String::as_str);
                    let from = from.map(|from| format!(" from {from}")).unwrap_or_default();
                    let first = match obstacle.starts_with("it is on hold") {
                        true => {
                            "That event's dead letter has to be corrected, or the event published again."
                        }
                        false => "That has to change first.",
                    };
                    let besides = if is_own {
                        ""
                    } else {
                        " Even then it is not for this user."
                    };
                    (
                        format!(
                            "{file} would be open to {}{from}, but {obstacle}.",
                            self.whom(way)
                        ),
                        format!("{first}{besides}"),
                    )
                }
            },
            None => {
                let ended = reading()
                    .filter(|way| way.is_own && is_past(way))
                    .max_by_key(|way| way.until);
                let sentence = match (&others[..], ended.and_then(|way| way.until)) {
                    ([], Some(day)) => format!("{file} was open to {who} only through {day}."),
                    ([], _) if reading().any(|way| way.obstacle.is_none()) => {
                        format!("{file} is only for its depositor, and {who} is not that.")
                    }
                    ([], _) => format!(
                        "{file} is closed to {who}, and nobody has been given access to it now."
                    ),
                    _ if needs_login => {
                        format!("{file} is for those who are logged in, and {who} is not.")
                    }
                    ([only], _) if groups.len() == 1 => {
                        format!("{file} is for {}, and {who} is not in it.", self.whom(only))
                    }
                    (several, _) => {
                        let mut named =
                            Vec::from_iter(several.iter().take(NAMED).map(|way| self.whom(way)));
                        named.extend((several.len() > NAMED).then(|| "others".into()));
                        format!(
                            "{file} is for {}, and {who} is not among them.",
                            named.join(" and ")
                        )
                    }
                };
                let held = "A refused event holds back one of their memberships. If that is the \
                            one that counts, its dead letter has to be corrected. Otherwise";
                match self.access.has_held_membership && !groups.is_empty() {
                    true => (sentence, format!("{held}, {opening}.")),
                    false => (sentence, format!("To open it, {opening}.")),
                }
            }
        };
        (sentence, Some(remedy))
    }
}

#[cfg(test)]
mod tests {
    use jiff::tz::TimeZone;
    use serde_json::json;
    use uuid::Uuid;

    use super::*;

    #[test]
    fn a_verdict_names_what_decides() {
        let (staff, anna) = (Uuid::from_u128(1), Uuid::from_u128(2));
        let names =
            serde_json::from_value(json!({ staff.to_string(): "Staff", anna.to_string(): "Anna" }))
                .unwrap();
        let clock = Clock::at("2030-06-01".parse().unwrap(), &TimeZone::UTC);
        // A way is written as whom it is for, and its days. `*` marks one that includes the
        // viewer, and `!` one that is on hold.
        let way = |text: &str| {
            let [whom, from, until] =
                [0, 1, 2].map(|n| text.split(' ').nth(n).filter(|it| *it != "-"));
            let (from, until) = (
                from.map(|it| it.parse::<Moment>().unwrap()),
                until.map(|it| it.parse().unwrap()),
            );
            let is_untimely = from.is_some_and(|it| !it.has_come(&clock))
                || until.is_some_and(|it| it < clock.today);
            let whom = whom.unwrap();
            Way {
                principal: match whom.trim_end_matches(['*', '!']) {
                    "staff" | "admins" => Principal::group(staff),
                    "anna" => Principal::Person(anna),
                    word => word.parse().unwrap(),
                },
                because: String::new(),
                from,
                until,
                obstacle: (is_untimely || whom.contains('!')).then(|| "it is on hold".into()),
                later_obstacle: (from.is_some() && whom.contains('!'))
                    .then(|| "it is on hold".into()),
                members: Vec::new(),
                basis: (!whom.starts_with("admins")).then_some(Basis::Policy),
                is_own: whom.contains('*'),
            }
        };
        #[rustfmt::skip]
        let cases = [
            ("staff",                                   "f is for the group Staff, and this person is not in it. To open it, add them to Staff, or give"),
            ("staff*",                                  "f is for the group Staff, and this person is in it."),
            ("staff*,Anonymous*",                       "f is open to everyone."),
            ("Anonymous* - 2030-06-01",                 "f is open to everyone. That ends by itself after 2030-06-01."),
            ("admins*,anna",                            "f is open to this person as an administrator."),
            ("admins,anna",                             "f is for Anna, and this person is not among them. To open it, give"),
            ("admins",                                  "f is closed to this person, and nobody has been given access"),
            ("Anonymous* 2032-01-01,staff* 2031-01-01", "f is under embargo for this person until 2031-01-01."),
            ("Anonymous* 2031-01-01,staff",             "until 2031-01-01. It opens by itself then. For access before that, add them to Staff"),
            ("Anonymous* 10000-01-01,staff",            "f is for the group Staff, and this person is not in it."),
            ("Anonymous* - 2030-05-31",                 "f was open to this person only through 2030-05-31."),
            ("Anonymous* - 2030-06-01,staff* - 2035-01-01", "That ends by itself after 2035-01-01."),
            ("Anonymous*! 2031-01-01",                  "f would be open to everyone from 2031-01-01, but it is on hold."),
            ("staff!",                                  "f would be open to the group Staff, but it is on hold. That event's"),
            ("staff 2031-01-01",                        "f opens to the group Staff on 2031-01-01, and this person is not among them."),
            ("Anonymous*!,staff",                       "f would be open to everyone, but it is on hold. That event's dead letter"),
        ];
        for (ways, expected) in cases {
            let ways = Vec::from_iter(ways.split(',').map(way));
            let is_granted = ways.iter().any(|way| way.is_own && way.obstacle.is_none());
            let access = Access {
                ways,
                is_granted,
                doubt: None,
                mistake: None,
                has_held_membership: false,
            };
            let case = Case {
                file: "f",
                access: &access,
                viewer: &Viewer::person(Uuid::nil()),
                clock: &clock,
                names: &names,
            };
            let Verdict { sentence, remedy } = case.verdict();
            let said = format!("{sentence} {}", remedy.unwrap());
            assert!(said.contains(expected), "{said}");
        }
    }
}
