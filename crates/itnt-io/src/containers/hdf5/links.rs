//! The links of a group. The crate's own list fails as a whole if one of them leads to what it cannot read.

use hdf5_reader::Hdf5File;
use hdf5_reader::btree_v1::collect_btree_v1_leaves_storage;
use hdf5_reader::btree_v2::{BTreeV2Header, BTreeV2Record, collect_btree_v2_records_storage};
use hdf5_reader::error::Result;
use hdf5_reader::fractal_heap::{FractalHeap, FractalHeapDirectBlockCache};
use hdf5_reader::io::Cursor;
use hdf5_reader::local_heap::LocalHeap;
use hdf5_reader::messages::HdfMessage;
use hdf5_reader::messages::link::{self, LinkMessage, LinkTarget};
use hdf5_reader::messages::link_info::LinkInfoMessage;
use hdf5_reader::messages::symbol_table_msg::SymbolTableMessage;
use hdf5_reader::symbol_table::SymbolTableNode;

/// The bytes of a node of a symbol table before its entries. The last two count those.
const NODE_HEAD: usize = 8;
/// The bytes of an entry besides its two addresses.
const ENTRY_REST: usize = 24;
/// The kind of entry that is a soft link.
const SOFT: u32 = 2;

pub(super) fn of_group(file: &Hdf5File, address: u64) -> Result<Vec<LinkMessage>> {
    let mut links = Vec::new();
    for message in &file.get_or_parse_header(address)?.messages {
        match message {
            HdfMessage::Link(link) => links.push(link.clone()),
            HdfMessage::SymbolTable(table) => links.extend(of_symbol_table(file, table)?),
            HdfMessage::LinkInfo(info) => links.extend(of_heap(file, info)?),
            _ => {}
        }
    }
    links.sort_by(|a, b| a.name.cmp(&b.name));
    Ok(links)
}

/// Those of the earliest format.
fn of_symbol_table(file: &Hdf5File, table: &SymbolTableMessage) -> Result<Vec<LinkMessage>> {
    let storage = file.storage();
    let offsets = file.superblock().offset_size;
    let lengths = file.superblock().length_size;
    let heap = LocalHeap::parse_at_storage(storage, table.heap_address, offsets, lengths)?;
    let mut links = Vec::new();
    for (_, address) in
        collect_btree_v1_leaves_storage(storage, table.btree_address, offsets, lengths, None, &[], None)?
    {
        let head = storage.read_range(address, NODE_HEAD)?;
        let count = usize::from(u16::from_le_bytes([head[NODE_HEAD - 2], head[NODE_HEAD - 1]]));
        let node =
            storage.read_range(address, NODE_HEAD + count * (2 * usize::from(offsets) + ENTRY_REST))?;
        for entry in SymbolTableNode::parse(&mut Cursor::new(&node), offsets, lengths)?.entries {
            let target = match entry.cache_type {
                SOFT => {
                    let place = Cursor::new(&entry.scratch).read_u32_le()?;
                    LinkTarget::Soft { path: heap.get_string_storage(place.into(), storage)? }
                }
                _ => LinkTarget::Hard { address: entry.object_header_address },
            };
            let name = heap.get_string_storage(entry.link_name_offset, storage)?;
            links.push(LinkMessage { name, target, creation_order: None });
        }
    }
    Ok(links)
}

/// Those of a group that has too many for its header.
fn of_heap(file: &Hdf5File, info: &LinkInfoMessage) -> Result<Vec<LinkMessage>> {
    let storage = file.storage();
    let offsets = file.superblock().offset_size;
    let lengths = file.superblock().length_size;
    if Cursor::is_undefined_offset(info.fractal_heap_address, offsets) {
        return Ok(Vec::new());
    }
    let heap = FractalHeap::parse_at_storage(storage, info.fractal_heap_address, offsets, lengths)?;
    let index = BTreeV2Header::parse_at_storage(storage, info.btree_name_index_address, offsets, lengths)?;
    let mut blocks = FractalHeapDirectBlockCache::default();
    let mut links = Vec::new();
    for record in collect_btree_v2_records_storage(storage, &index, offsets, lengths, None, &[], None)? {
        if let BTreeV2Record::LinkNameHash { heap_id, .. } = record {
            let bytes = heap.get_object_storage_cached(&heap_id, storage, offsets, lengths, &mut blocks)?;
            links.push(link::parse(&mut Cursor::new(&bytes), offsets, lengths, bytes.len())?);
        }
    }
    Ok(links)
}
