"""From components to clusters: trees and labels."""
