//! A plain evaluator: it answers from a model by brute force. It shares no
//! code with the projection.

use std::collections::BTreeSet;

use serde_json::Value;

use super::model::{Model, list, text};
use crate::support::events::id;

/// One user's view of a model.
pub struct Judge<'a> {
    model: &'a Model,
    user: Option<String>,
    groups: BTreeSet<String>,
    today: &'a str,
    /// Delegations that are off, and the names of boolean settings that are on.
    switched: &'a [&'a str],
}

impl<'a> Judge<'a> {
    pub fn new(model: &'a Model, user: &str, today: &'a str, switched: &'a [&'a str]) -> Self {
        let user = (user != "anon").then(|| id(user));
        let mut groups: BTreeSet<String> = ["Anonymous".into()]
            .into_iter()
            .chain(user.as_ref().map(|_| "Registered".into()))
            .collect();
        for _ in 0..=model.groups.len() {
            for (key, group) in &model.groups {
                let member = list(group, "members")
                    .iter()
                    .any(|member| member.as_str() == user.as_deref());
                if member
                    || list(group, "subgroups")
                        .iter()
                        .any(|subgroup| groups.contains(subgroup.as_str().unwrap()))
                {
                    groups.insert(key.clone());
                }
            }
        }
        Self {
            model,
            user,
            groups,
            today,
            switched,
        }
    }

    pub fn kind(&self, o: &str) -> &'a str {
        text(self.model.get(o), "type").trim_start_matches("core.")
    }

    fn state(&self, o: &str) -> &str {
        if self.kind(o) == "item" {
            self.model.get(o)["state"].as_str().unwrap_or("archived")
        } else {
            ""
        }
    }

    /// Empty if there is none.
    fn parent(&self, o: &str) -> &'a str {
        let given = text(self.model.get(o), "parent");
        match (self.kind(o), self.kind(given)) {
            ("bitstream", "bundle") => self.parent(given),
            ("bitstream", "item" | "collection" | "community")
            | ("bundle", "item")
            | ("item", "collection")
            | ("collection" | "community", "community") => given,
            _ => "",
        }
    }

    fn upwards<'o>(&self, o: &'o str) -> Vec<&'o str>
    where
        'a: 'o,
    {
        std::iter::successors(Some(o), |o| Some(self.parent(o)))
            .take(12)
            .filter(|o| !o.is_empty())
            .collect()
    }

    fn top(&self, o: &str) -> bool {
        self.model.get(o)["parent"].is_null()
            || self.kind(text(self.model.get(o), "parent")) == "site"
    }

    fn sysadmin(&self) -> bool {
        self.user.is_some() && self.groups.contains(&id("Administrator"))
    }

    fn policy(&self, action: &str, o: &str, custom_too: bool) -> bool {
        let object = self.model.get(o);
        let further = object.get("alsoNeeds").filter(|_| action == "READ");
        self.grants(action, object, custom_too)
            && further.is_none_or(|further| self.grants(action, further, true))
    }

    fn grants(&self, action: &str, object: &Value, custom_too: bool) -> bool {
        list(object, "policies").iter().any(|policy| {
            policy["action"] == action
                && (self.groups.contains(text(policy, "group"))
                    || (self.user.is_some() && policy["eperson"].as_str() == self.user.as_deref()))
                && text(policy, "start") <= self.today
                && policy["end"].as_str().is_none_or(|end| self.today <= end)
                && (custom_too || policy["type"] != "TYPE_CUSTOM")
        })
    }

    fn admin(&self, o: &str) -> bool {
        self.sysadmin()
            || self
                .upwards(o)
                .iter()
                .any(|o| self.policy("ADMIN", o, true))
    }

    fn direct(&self, action: &str, o: &str) -> bool {
        let item = if ["bundle", "bitstream"].contains(&self.kind(o)) {
            self.parent(o)
        } else {
            o
        };
        self.sysadmin()
            || self.policy(
                action,
                o,
                !item.is_empty() && !self.state(item).starts_with("work"),
            )
    }

    fn on(&self, switch: &str) -> bool {
        self.switched.contains(&switch) != switch.contains("-admin.")
    }

    /// Switches are given as for the item, the collection and the community; an empty one does not
    /// exist.
    fn ladder(&self, o: &str, switches: [&str; 3]) -> bool {
        let levels = ["item", "collection", "community"]
            .into_iter()
            .zip(switches);
        let level = levels.into_iter().find(|(level, switch)| {
            !switch.is_empty() && self.on(&format!("{level}-admin.{switch}"))
        });
        let holder = level
            .and_then(|(level, _)| self.upwards(o).into_iter().find(|o| self.kind(o) == level));
        self.can("ADMIN", holder.unwrap_or_default())
    }

    fn can(&self, action: &str, o: &str) -> bool {
        let subelement = |o, verb| self.ladder(o, ["", "", &format!("{verb}-subelement")]);
        let bitstream = |verb| {
            if self.kind(o) == "bundle" && !self.installed(self.parent(o)) {
                return self.ladder(o, [&format!("{verb}-bitstream"), "", ""]);
            }
            self.ladder(
                o,
                [
                    &format!("{verb}-bitstream"),
                    &format!("item.{verb}-bitstream"),
                    &format!("item.{verb}-bitstream"),
                ],
            )
        };
        let inherited = match (self.kind(o), action) {
            ("community", "ADD") => subelement(o, "create"),
            ("community", "REMOVE") => subelement(o, "delete"),
            ("community" | "collection", "DELETE") => {
                subelement(if self.top(o) { o } else { self.parent(o) }, "delete")
            }
            ("collection", "REMOVE") => self.ladder(o, ["", "item.delete", "item.delete"]),
            ("item" | "bundle", "ADD") => bitstream("create"),
            ("item" | "bundle", "REMOVE") => bitstream("delete"),
            ("item", "WRITE") if !self.installed(o) || self.top(o) => {
                self.ladder(o, ["", "template-item", "collection.template-item"])
            }
            _ => self.admin(o),
        };
        self.direct(action, o) || (self.user.is_some() && inherited)
    }

    fn installed(&self, o: &str) -> bool {
        ["", "archived", "withdrawn"].contains(&self.state(o))
    }

    fn any(&self, kind: &str, test: impl Fn(&str) -> bool) -> bool {
        self.model
            .objects
            .keys()
            .any(|o| self.kind(o) == kind && test(o))
    }

    /// The features that the user has on `o`.
    pub fn features(&self, o: &str) -> Vec<&'static str> {
        let (kind, parent, user, sys) = (
            self.kind(o),
            self.parent(o),
            self.user.is_some(),
            self.sysadmin(),
        );
        let can = |action| self.can(action, o);
        let settled = |action| self.installed(o) && can(action);
        let of_collection =
            |switch: &str| self.ladder(o, ["", switch, &format!("collection.{switch}")]);
        let above = |o, test: &dyn Fn(&str) -> bool| {
            self.upwards(o)
                .into_iter()
                .skip(1)
                .filter(|above| *above != o)
                .any(test)
        };
        let submits = |c: &str| (self.direct("READ", c) && self.direct("ADD", c)) || self.admin(c);
        let admin_of = |kind| sys || (user && self.any(kind, |o| self.admin(o)));
        let statistics = |setting| {
            if self.on(setting) {
                self.admin(o)
            } else {
                can("READ")
            }
        };
        let replaces = self.on("replace_bitstream") && user && can("WRITE");
        let policies_of = |o: &str| match self.kind(o) {
            "item" if !self.installed(o) && !self.on("item-admin.policies") => {
                sys && !self.on("collection-admin.item.policies")
                    && !self.on("community-admin.item.policies")
            }
            "item" => self.ladder(o, ["policies", "item.policies", "item.policies"]),
            "collection" => self.ladder(o, ["", "policies", "collection.policies"]),
            _ => self.ladder(o, ["", "", "policies"]),
        };
        let reinstates = |c: &str| {
            let c = if self.kind(c) == "collection" { c } else { "" };
            if self.on("collection-admin.item.reinstate") {
                self.can("ADD", c)
            } else {
                self.direct("ADD", c) || self.ladder(c, ["", "", "item.reinstate"])
            }
        };
        let maps_to = |c: &str| {
            let managed = self
                .upwards(c)
                .into_iter()
                .skip(1)
                .any(|above| self.can("WRITE", above) || self.can("ADD", above));
            c != parent && submits(c) && (self.can("WRITE", c) || managed)
        };
        let unreadable = |f: &str| {
            let bundle = text(self.model.get(f), "parent");
            self.kind(bundle) == "bundle"
                && self.model.get(bundle)["name"] == "ORIGINAL"
                && self.parent(f) == o
                && !self.can("READ", f)
        };
        let on_show = |item: &str| {
            self.state(item) == "archived"
                && (self.model.get(item)["claimed"] != true || self.can("READ", item))
        };
        let any_on = |switches: &str| {
            switches
                .split(' ')
                .any(|switch| self.on(&format!("community-admin.{switch}")))
        };
        let of_collections =
            "collection.policies collection.submitters collection.workflows collection.admin-group";
        let table = [
            (
                "administratorOf",
                "SMCI",
                if kind == "site" { sys } else { self.admin(o) },
            ),
            ("canEditMetadata", "SMCIBF", settled("WRITE")),
            ("canMakePrivate", "I", settled("WRITE")),
            ("canMakeDiscoverable", "I", settled("WRITE")),
            ("canManageRelationships", "I", can("WRITE")),
            ("canReorderBitstreams", "B", can("WRITE")),
            ("canCreateBundle", "I", settled("WRITE") && settled("ADD")),
            (
                "canCreateBitstream",
                "B",
                can("WRITE") && can("ADD") && self.can("WRITE", parent) && self.can("ADD", parent),
            ),
            (
                "canManageBitstreamBundles",
                "I",
                can("ADD") && can("REMOVE"),
            ),
            ("canCreateCollections", "M", can("ADD")),
            ("canCreateCommunities", "SM", can("ADD")),
            (
                "canMove",
                "I",
                settled("WRITE") && self.can("REMOVE", parent),
            ),
            (
                "canDelete",
                "MCIBF",
                (if self.top(o) {
                    can("DELETE")
                } else {
                    self.can("REMOVE", parent)
                }) && (kind != "item" || settled("DELETE"))
                    && (kind != "bitstream" || can("REMOVE")),
            ),
            ("canDownload", "F", can("READ")),
            ("canSubscribeDso", "MC", user && can("READ")),
            (
                "withdrawItem",
                "I",
                self.state(o) == "archived"
                    && (self.ladder(o, ["", "item.withdraw", "item.withdraw"])
                        || self.direct("REMOVE", parent)),
            ),
            (
                "reinstateItem",
                "I",
                self.state(o) == "withdrawn"
                    && reinstates(parent)
                    && list(self.model.get(o), "mappedTo")
                        .iter()
                        .all(|c| reinstates(c.as_str().unwrap())),
            ),
            (
                "cclicense",
                "I",
                (self.direct("ADD", o) && self.direct("REMOVE", o))
                    || self.ladder(
                        o,
                        [
                            "cc-license",
                            "item-admin.cc-license",
                            "item-admin.cc-license",
                        ],
                    ),
            ),
            ("canManagePolicies", "SMCI", policies_of(o)),
            ("canManagePolicies", "BF", policies_of(parent)),
            ("canManageAdminGroup", "C", of_collection("admin-group")),
            ("canManageSubmitterGroup", "C", of_collection("submitters")),
            ("canManageWorkflowGroup", "C", of_collection("workflows")),
            (
                "canManageTemplateItem",
                "C",
                self.direct("WRITE", o)
                    || above(o, &|a| self.direct("WRITE", a) || self.direct("ADD", a))
                    || of_collection("template-item"),
            ),
            ("canManageMappings", "C", can("WRITE") && can("ADD")),
            (
                "canManageMappings",
                "I",
                kind == "item" && can("WRITE") && self.any("collection", maps_to),
            ),
            ("canSubmit", "C", can("ADD")),
            (
                "canSubmit",
                "S",
                kind == "site" && self.any("collection", submits),
            ),
            ("canEditItem", "I", can("WRITE")),
            (
                "canEditItem",
                "S",
                kind == "site"
                    && self.any("item", |i| {
                        self.installed(i)
                            && ((self.direct("READ", i) && self.direct("WRITE", i))
                                || self.admin(i))
                    }),
            ),
            (
                "isCommunityAdmin",
                "S",
                kind == "site" && admin_of("community"),
            ),
            (
                "isCollectionAdmin",
                "S",
                kind == "site" && admin_of("collection"),
            ),
            (
                "isComColAdmin",
                "S",
                kind == "site" && (admin_of("community") || admin_of("collection")),
            ),
            (
                "canManageGroups",
                "S",
                kind == "site"
                    && (sys
                        || (admin_of("community") && any_on("policies admin-group"))
                        || (admin_of("collection") && any_on(of_collections))),
            ),
            (
                "canRequestACopy",
                "I",
                on_show(o) && self.any("bitstream", unreadable),
            ),
            ("canRequestACopy", "F", on_show(parent) && !can("READ")),
            (
                "canViewUsageStatistics",
                "SMCI",
                statistics("usage_statistics_admin_only"),
            ),
            (
                "canViewSearchStatistics",
                "S",
                statistics("search_statistics_admin_only"),
            ),
            (
                "canViewWorkflowStatistics",
                "SMC",
                statistics("workflow_statistics_admin_only"),
            ),
            (
                "canSeeVersions",
                "I",
                if self.on("version_history_admin_only") {
                    settled("ADMIN")
                } else {
                    can("READ")
                },
            ),
            (
                "canManageVersions",
                "I",
                self.on("versioning") && user && self.admin(o),
            ),
            (
                "canCreateVersion",
                "I",
                self.on("versioning")
                    && user
                    && (self.admin(o)
                        || (self.on("submitter_can_create_version")
                            && self.state(o) == "archived"
                            && self.model.get(o)["depositor"].as_str() == self.user.as_deref())),
            ),
            (
                "canRegisterDOI",
                "I",
                self.on("register_doi") && settled("ADMIN"),
            ),
            ("canReplaceBitstream", "F", replaces),
            (
                "canReplaceBitstreamAdmin",
                "F",
                replaces && self.on("replace_bitstream_admin_ui"),
            ),
            (
                "canReplaceBitstreamSubmitter",
                "F",
                replaces && self.on("replace_bitstream_submitter_ui"),
            ),
            ("loginOnBehalfOf", "S", self.on("assume_login") && sys),
            ("canSendFeedback", "S", self.on("feedback")),
            ("canSeeQA", "S", self.on("qa_events")),
            ("coarNotifyEnabled", "S", self.on("coar_notify")),
            ("epersonRegistration", "S", self.on("registration")),
            ("epersonForgotPassword", "S", self.on("forgot_password")),
        ];
        let letters = [
            ("site", 'S'),
            ("community", 'M'),
            ("collection", 'C'),
            ("item", 'I'),
            ("bundle", 'B'),
            ("bitstream", 'F'),
        ];
        let letter = letters
            .iter()
            .find(|(name, _)| *name == kind)
            .map_or('?', |&(_, letter)| letter);
        table
            .into_iter()
            .filter(|&(_, types, holds)| holds && types.contains(letter))
            .map(|(feature, ..)| feature)
            .collect()
    }
}
