//! This crate's part of model format 2. It is released, so no name, type or order here may change.

use sphere_core::frozen;

frozen! {
    struct Kernel for crate::Kernel, checked { shape: Shape, support: Option<f64>, error: f64 }
}

frozen! {
    enum Shape for crate::kernel::KernelShape {
        Decaying { rate: f64, polynomial: [f64; 5] },
        Compact { rate: f64, k: u8, polynomial: [f64; 4] },
        Table(table: Table),
    }
}

frozen! {
    struct Table for crate::table::KernelTable, checked { bits: u32, pieces: Vec<[f64; 6]> }
}
